//go:build !purego

package kernel

import (
	"os"
	"reflect"
	"slices"
	"testing"
)

// Every other test would also pass on the Go twins.
func TestNEONIsInUse(t *testing.T) {
	if os.Getenv("STOCHLQ_ISA") == portable.name {
		t.Skip("the environment asks for plain Go")
	}
	if InstructionSet() != "neon" {
		t.Fatalf("the instruction set is %s", InstructionSet())
	}
	var check func(name string, ours, twin reflect.Value)
	check = func(name string, ours, twin reflect.Value) {
		switch ours.Kind() {
		case reflect.Array:
			for i := range ours.Len() {
				check(name, ours.Index(i), twin.Index(i))
			}
		case reflect.Func:
			if !twin.IsNil() && ours.Pointer() == twin.Pointer() {
				t.Errorf("%s is still the Go twin", name)
			}
		}
	}
	// These twins leave the bulk of their work to other routines of the table, and the last three have little.
	inGo := []string{"packDynamics", "packWeights", "paddedProduct", "negatedInverse", "smallProgram", "eulerStep", "cancellation", "mirrorLower", "asymmetry"}
	ours, twins := reflect.ValueOf(active), reflect.ValueOf(portable)
	for i := range ours.NumField() {
		if name := ours.Type().Field(i).Name; !slices.Contains(inGo, name) {
			check(name, ours.Field(i), twins.Field(i))
		}
	}
}
