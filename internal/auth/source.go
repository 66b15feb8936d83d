// Package auth is the token source: it gives each request its bearer token, and
// another one after a 401. The token may be an API key, that of a user's session,
// one from the caller's own source, or one for another organization.
package auth

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/sanitize"
	"github.com/terrascale-go/terrascale/internal/session"
)

// Source is all that the pipeline knows of authentication.
type Source interface {
	// Token returns the token to send, or nil if the request goes without one.
	Token(ctx context.Context) (*session.Token, error)
	// Replace is called when the service has answered refused with a 401, whose error is
	// refusal. It returns a token to send the request again with, or else the call's error.
	Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error)
}

// Invalidate tells source that a token got a 401 in a request that the client didn't send
// itself. A source with nothing to renew ignores it.
func Invalidate(source Source, refused session.Session) {
	if renewing, ok := source.(interface{ Invalidate(session.Session) }); ok {
		renewing.Invalidate(refused)
	}
}

// Fixed is a source that always gives the same token. Its zero value gives none.
type Fixed struct{ Value *session.Token }

// Token returns the value.
func (f Fixed) Token(context.Context) (*session.Token, error) { return f.Value, nil }

// Replace returns the refusal, since there is no other token to try.
func (Fixed) Replace(_ context.Context, _ *session.Token, refusal error) (*session.Token, error) {
	return nil, refusal
}

// withRefusal adds the 401 to err if the session has ended, so that the call's error matches both.
func withRefusal(refusal, err error) error {
	if session.Ended(err) {
		return fmt.Errorf("%w; %w", refusal, err)
	}
	return err
}

// unlessSameToken returns next, the result of asking for a replacement. It returns the
// refusal if that failed or gave the refused token again, which isn't worth resending.
func unlessSameToken(refused *session.Token, refusal error, next *session.Token, err error) (*session.Token, error) {
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w; %w", refusal, err)
	case next.Header == refused.Header:
		return nil, refusal
	}
	return next, nil
}

// staticToken makes a token of a pasted secret, which an error calls what. The token has no
// identity, so a call may go on with its replacement.
func staticToken(what, text string) (*session.Token, error) {
	secret, err := sanitize.Bearer(what, text)
	if err != nil {
		return nil, err
	}
	t := session.StaticToken(secret)
	t.Identity = session.Identity{}
	return t, nil
}
