package encryption

import (
	"context"
	"sync/atomic"

	"github.com/terrascale-go/terrascale/internal/session"
)

// Codec encrypts and decrypts what one client saves and loads.
type Codec struct {
	// Keys is asked at each load, so that a file of keys may change. It is nil for none.
	Keys func(context.Context) (Keys, error)

	latest atomic.Pointer[keysResult]
	name   atomic.Pointer[string]
}

type keysResult struct {
	keys Keys
	err  error
}

type nameKey struct{}

// ReportName is called by a store's Load to give the Codec the name of its record. The name
// travels in the context, so that it passes through whatever the user has wrapped the store in.
func ReportName(ctx context.Context, name *string) {
	if slot, ok := ctx.Value(nameKey{}).(*atomic.Pointer[string]); ok {
		slot.Store(name)
	}
}

// Load decrypts what load returns. If the keys can't be read, it fails even for a plain
// session, since the session that a refresh would make of it couldn't be saved.
func (c *Codec) Load(ctx context.Context, load func(context.Context) (session.Session, error)) (session.Session, error) {
	var keys Keys
	if c.Keys != nil {
		var err error
		keys, err = c.Keys(ctx)
		c.latest.Store(&keysResult{keys, err})
		if err != nil {
			return session.Session{}, err
		}
		ctx = context.WithValue(ctx, nameKey{}, &c.name)
	}
	stored, err := load(ctx)
	if err != nil {
		return session.Session{}, err
	}
	return keys.Open(stored, c.recordName())
}

// Seal encrypts s with the keys that the latest Load read. A Load comes before every save.
func (c *Codec) Seal(s session.Session) (session.Session, error) {
	if c.Keys == nil {
		return s, nil
	}
	latest := c.latest.Load()
	if latest.err != nil {
		return session.Session{}, latest.err
	}
	return latest.keys.Seal(s, c.recordName()), nil
}

func (c *Codec) recordName() string {
	if name := c.name.Load(); name != nil {
		return *name
	}
	return ""
}
