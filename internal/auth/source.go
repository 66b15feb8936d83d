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
	// Token returns what to send, or nil for nothing.
	Token(ctx context.Context) (*session.Token, error)
	// Replace is told that a token has drawn refusal, a 401. It returns a token to
	// send the request again with, or else the call's error.
	Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error)
}

// Invalidate tells source of a 401 that the client's own requests haven't met. A
// source with nothing to renew ignores it.
func Invalidate(source Source, refused session.Session) {
	if renewing, ok := source.(interface{ Invalidate(session.Session) }); ok {
		renewing.Invalidate(refused)
	}
}

// Fixed is one given token. Its zero value sends none.
type Fixed struct{ Value *session.Token }

// Token returns the value.
func (f Fixed) Token(context.Context) (*session.Token, error) { return f.Value, nil }

// Replace has nothing to offer.
func (Fixed) Replace(_ context.Context, _ *session.Token, refusal error) (*session.Token, error) {
	return nil, refusal
}

// withRefusal keeps the 401 in the error of a session that has ended.
func withRefusal(refusal, err error) error {
	if session.Ended(err) {
		return fmt.Errorf("%w; %w", refusal, err)
	}
	return err
}

// unlessSameToken offers next only if it isn't what was just refused.
func unlessSameToken(refused *session.Token, refusal error, next *session.Token, err error) (*session.Token, error) {
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w; %w", refusal, err)
	case next.Header == refused.Header:
		return nil, refusal
	}
	return next, nil
}

// staticToken acts for nobody in particular, so a call goes on when it is replaced.
func staticToken(what, text string) (*session.Token, error) {
	secret, err := sanitize.Bearer(what, text)
	if err != nil {
		return nil, err
	}
	t := session.StaticToken(secret)
	t.Identity = session.Identity{}
	return t, nil
}
