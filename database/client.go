package database

import (
	"context"
	"fmt"
	"sync"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/sqlrow"
	"github.com/terrascale-go/terrascale/internal/transport"
)

// Client reaches one database. Make one with [New] or [Open].
type Client struct {
	id          string
	send        func(context.Context, terrascale.Request, any) error
	decoder     *jsonx.Decoder
	rows        *sqlrow.Decoders
	close       func() error
	modifyLocks *keyedMutex
	encoders    *sync.Pool // It holds values of type *jsonx.Encoder.

	// One of these is set.
	keyClient     *terrascale.Client
	sessionClient *terrascale.ManagementClient
}

// New returns a client that uses apiKey. Space, a byte-order mark or "Bearer "
// around a pasted key is dropped. apiKey is empty where an option, such as
// [terrascale.WithAPIKeyFrom], gives the credential. It does no I/O.
func New(apiKey, databaseID string, opts ...terrascale.Option) (*Client, error) {
	if err := checkID(databaseID); err != nil {
		return nil, operr.Wrap("database.New", err)
	}
	keyClient, err := terrascale.NewClient(apiKey, opts...)
	if err != nil {
		return nil, err
	}
	c := newClient(databaseID)
	c.keyClient = keyClient
	c.send = keyClient.Do
	c.close = keyClient.Close
	return c, nil
}

// Open returns a client that shares the session, options and connections of mc.
// It does no I/O.
func Open(mc *terrascale.ManagementClient, databaseID string) (*Client, error) {
	err := checkID(databaseID)
	if mc == nil {
		err = invalid("the management client is nil")
	}
	if err != nil {
		return nil, operr.Wrap("database.Open", err)
	}
	c := newClient(databaseID)
	c.sessionClient = mc
	c.send = mc.Do
	c.close = func() error { return nil }
	return c, nil
}

// newClient returns a client that still lacks a way to send requests.
func newClient(databaseID string) *Client {
	return &Client{
		id:          databaseID,
		decoder:     new(jsonx.Decoder),
		rows:        new(sqlrow.Decoders),
		modifyLocks: new(keyedMutex),
		encoders:    new(sync.Pool),
	}
}

// With returns a view of c that shares its credential, connections and pacing,
// with options of its own. See [terrascale.ManagementClient.With]. Closing the
// view leaves c open.
func (c *Client) With(opts ...terrascale.Option) (*Client, error) {
	view := *c
	var err error
	if c.keyClient != nil {
		view.keyClient, err = c.keyClient.With(opts...)
		view.send = view.keyClient.Do
		view.close = view.keyClient.Close
	} else {
		view.sessionClient, err = c.sessionClient.With(opts...)
		view.send = view.sessionClient.Do
		view.close = view.sessionClient.Close
	}
	if err != nil {
		return nil, err
	}
	return &view, nil
}

func checkID(databaseID string) error {
	if databaseID == "" || databaseID == "." || databaseID == ".." {
		return invalid(`the database ID can't be empty, "." or ".."`)
	}
	return nil
}

// SetAPIKey makes requests that begin from now on use apiKey. If it is
// malformed, the old key stays. A client from [Open] takes no key.
func (c *Client) SetAPIKey(apiKey string) error {
	if c.keyClient == nil {
		return operr.Wrap("SetAPIKey", invalid("a client from Open works under the user's session"))
	}
	return c.keyClient.SetAPIKey(apiKey)
}

// Do calls a route that has no method here, with this client's credentials.
// See [terrascale.ManagementClient.Do].
func (c *Client) Do(ctx context.Context, req terrascale.Request, out any) error {
	return c.send(ctx, req, out)
}

// Close releases the idle connections of a client from [New], whose later calls
// fail with [terrascale.ErrClosed]. For one from [Open] it does nothing.
func (c *Client) Close() error { return c.close() }

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %w", terrascale.ErrInvalidArgument, fmt.Errorf(format, args...))
}

// fetch sends req and decodes the service's answer into out.
func fetch[T any](ctx context.Context, c *Client, req terrascale.Request, out *T) error {
	return c.send(ctx, req, transport.Into(out, c.decoder.Unmarshal))
}

// fallbackReply is a response decoded straight into the caller's type, as Typed. Where
// that fails it is decoded as Raw, so that the value at fault can be named and
// the others kept.
type fallbackReply[Typed, Raw any] struct {
	reader  transport.Reader
	isTyped bool
	typed   Typed
	raw     Raw
}

// fetchWithFallback sends req, and decodes the response as Typed. It decodes it as Raw instead if
// needsRaw is true of the body, if decoding fails, or if accept refuses the result. needsRaw may be nil.
func fetchWithFallback[Typed, Raw any](ctx context.Context, c *Client, req terrascale.Request, needsRaw func([]byte) bool, accept func(*Typed) bool) (*fallbackReply[Typed, Raw], error) {
	r := new(fallbackReply[Typed, Raw])
	r.reader.Result = func(resp transport.Response) error {
		if err := transport.CheckShape[Raw](resp.Body); err != nil {
			return err
		}
		*r = fallbackReply[Typed, Raw]{reader: r.reader}
		if needsRaw == nil || !needsRaw(resp.Body) {
			err := c.decoder.Unmarshal(resp.Body, &r.typed)
			if err == nil && accept(&r.typed) {
				r.isTyped = true
				return nil
			}
		}
		return c.decoder.Unmarshal(resp.Body, &r.raw)
	}
	err := c.send(ctx, req, &r.reader)
	return r, err
}
