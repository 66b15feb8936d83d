package tokenstore

import (
	"context"
	"fmt"
	"reflect"
	"time"

	"github.com/terrascale-go/terrascale"
)

const (
	defaultLease  = 15 * time.Second
	shortestLease = 10 * time.Millisecond
	longestLease  = 24 * time.Hour
	// retention is how long a record that nobody locks is kept, at least.
	retention = 30 * 24 * time.Hour
)

// Option adjusts a store on Redis or PostgreSQL.
type Option func(*leased)

// WithLease sets how long the lock outlasts a holder that is killed, paused or
// cut off. It must be well above the time that a request to the server takes,
// and from 10 ms to a day. The default is 15 seconds.
func WithLease(lease time.Duration) Option { return func(s *leased) { s.lease = lease } }

// newLeased returns a store over b, or a misconfigured one if an argument is invalid.
// It needs client only to check that it isn't nil.
func newLeased[C any](kind string, client C, name string, b backend, opts []Option) terrascale.TokenStore {
	invalid := func(cause string) terrascale.TokenStore {
		return misconfigured{fmt.Errorf("%w: tokenstore.%s: %s", terrascale.ErrInvalidArgument, kind, cause)}
	}
	s := &leased{kind: kind, name: name, backend: b, lease: defaultLease, mu: newContextMutex()}
	for _, opt := range opts {
		if opt == nil {
			return invalid("an option is nil")
		}
		opt(s)
	}
	switch {
	case isNil(client):
		return invalid("the client is nil")
	case name == "":
		return invalid("the name is empty")
	case s.lease < shortestLease || s.lease > longestLease:
		return invalid("the lease must be from 10 ms to a day")
	}
	return s
}

// isNil reports whether client is a nil interface or a nil pointer.
func isNil[C any](client C) bool {
	v := reflect.ValueOf(client)
	if v.Kind() == reflect.Pointer {
		return v.IsNil()
	}
	return !v.IsValid()
}

// misconfigured is a store whose every method fails. It is also an error, which is how
// WithTokenStore recognizes it and makes the client's constructor fail.
type misconfigured struct{ error }

func (m misconfigured) Unwrap() error                                  { return m.error }
func (m misconfigured) Lock(context.Context) (func(), error)           { return nil, m.error }
func (m misconfigured) Save(context.Context, terrascale.Session) error { return m.error }
func (m misconfigured) Clear(context.Context) error                    { return m.error }

func (m misconfigured) Load(context.Context) (terrascale.Session, error) {
	return terrascale.Session{}, m.error
}
