package arg

import "context"

// Context returns ctx, or the background if it is nil.
func Context(ctx context.Context) context.Context {
	if ctx == nil {
		return context.Background()
	}
	return ctx
}
