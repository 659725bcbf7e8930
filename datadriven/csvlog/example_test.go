package csvlog_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/stochlq/stochlq/datadriven"
	"github.com/stochlq/stochlq/datadriven/csvlog"
)

func ExampleReader_ReadAll() {
	const file = `Bench run, Tuesday
Time (s);Agent;x1;u1
0,0;left;1,0;-2,0
0,1;left;0,9;-1,8
0,1;left;0,8;-1,6
`
	reader, err := csvlog.NewReader(strings.NewReader(file))
	if err != nil {
		log.Fatal(err)
	}
	var samples datadriven.Log
	_, err = reader.ReadAll(&samples)
	fmt.Println(err)
	// Output:
	// line 5, column 1: duplicate: this agent already has a sample at t = 0.1 in this episode (compare line 4); the log has no episode column
}
