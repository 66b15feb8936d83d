// Package recipes runs the manual's recipes. This file holds them word for word,
// which package docs checks.
package recipes

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/zalando/go-keyring"
	"golang.org/x/oauth2"

	"github.com/terrascale-go/terrascale"
)

func tokenKey(ctx context.Context, program string) ([]byte, error) {
	// Without a lock, two first runs would make two keys.
	unlock, err := terrascale.NewFileTokenStore("~/.config/" + program + "/token-key").Lock(ctx)
	if err != nil {
		return nil, err
	}
	defer unlock()
	text, err := keyring.Get(program, "token-key")
	if errors.Is(err, keyring.ErrNotFound) {
		key := make([]byte, 32)
		_, _ = rand.Read(key)
		return key, keyring.Set(program, "token-key", base64.StdEncoding.EncodeToString(key))
	}
	if err != nil {
		return nil, err
	}
	return base64.StdEncoding.DecodeString(text)
}

func oauth2Client(mc *terrascale.ManagementClient) *http.Client {
	return &http.Client{
		Transport: bearer{mc},
		// A redirect would take the token to any host.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

type bearer struct{ mc *terrascale.ManagementClient }

func (b bearer) RoundTrip(req *http.Request) (*http.Response, error) {
	var token terrascale.Token
	source := sourceFunc(func() (_ *oauth2.Token, err error) {
		token, err = b.mc.Token(req.Context())
		return &oauth2.Token{AccessToken: token.AccessToken, Expiry: token.ExpiresAt}, err
	})
	resp, err := (&oauth2.Transport{Source: source}).RoundTrip(req)
	if err == nil && resp.StatusCode == http.StatusUnauthorized {
		b.mc.Invalidate(token)
	}
	return resp, err
}

type sourceFunc func() (*oauth2.Token, error)

func (f sourceFunc) Token() (*oauth2.Token, error) { return f() }

func resume(ctx context.Context, mc *terrascale.ManagementClient, refreshToken string) error {
	_, err := mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{}) // the stored session's
	if errors.Is(err, terrascale.ErrNotLoggedIn) || errors.Is(err, terrascale.ErrSessionExpired) {
		_, err = mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{RefreshToken: refreshToken})
	}
	return err
}

func reencrypt(ctx context.Context, mc *terrascale.ManagementClient) error {
	_, err := mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{})
	return errors.Join(err, mc.Close())
}

//nolint:exhaustive // the default takes every other status
func logIn(ctx context.Context, mc *terrascale.ManagementClient, req terrascale.PasswordLoginRequest, askCode func() string) error {
	res, err := mc.Auth.LoginWithPassword(ctx, req)
	if err != nil {
		return err
	}
	pending := res.PendingInfo
	switch res.Status {
	case terrascale.LoginStatusMFARequired:
		challenge := pending.Challenge
		if challenge.ID == "" && len(pending.AvailableFactors) > 0 {
			challenge, err = mc.Auth.CreateMFAChallenge(ctx, terrascale.CreateMFAChallengeRequest{FactorID: pending.AvailableFactors[0].ID})
			if err != nil {
				return err
			}
		}
		_, err = mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{
			PendingAuthenticationToken: pending.PendingAuthenticationToken, ChallengeID: challenge.ID, Code: askCode(),
		})
	case terrascale.LoginStatusEmailVerificationRequired:
		_, err = mc.Auth.VerifyEmail(ctx, terrascale.VerifyEmailRequest{
			PendingAuthenticationToken: pending.PendingAuthenticationToken, Code: askCode(),
		})
	default:
		err = res.Err() // nil for success, and otherwise a *LoginError
	}
	return err
}

func visitorOptions(endpoint, tokenKeys string) ([]terrascale.Option, error) {
	var keys [][]byte
	for text := range strings.FieldsSeq(strings.ReplaceAll(tokenKeys, ",", " ")) {
		key, err := base64.StdEncoding.DecodeString(text)
		if err != nil || len(key) != 32 {
			return nil, fmt.Errorf("token key %d is not 32 bytes in base64", len(keys)+1)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, errors.New("there is no token key")
	}
	return []terrascale.Option{
		terrascale.WithBaseURL(endpoint),
		terrascale.WithTokenEncryption(keys[0], keys[1:]...),
		terrascale.WithHTTPClient(terrascale.NewHTTPClient()), // one pool of connections for all
	}, nil
}

func asVisitor(ctx context.Context, options []terrascale.Option, store terrascale.TokenStore,
	do func(*terrascale.ManagementClient) error,
) error {
	mc, err := terrascale.NewManagementClient(append(slices.Clip(options), terrascale.WithTokenStore(store))...)
	if err != nil {
		return err
	}
	err = do(mc)
	if errors.Is(err, terrascale.ErrSessionExpired) {
		err = errors.Join(err, mc.Logout(ctx)) // removes the dead session from the store
	}
	return errors.Join(err, mc.Close()) // Close reports a session that isn't saved
}

func wasRefused(err error) bool {
	if errors.Is(err, terrascale.ErrOutcomeUnknown) {
		return false // no clear answer came, and the code may be spent
	}
	if apiErr, ok := errors.AsType[*terrascale.APIError](err); ok {
		status := apiErr.StatusCode
		return status == http.StatusOK || status == http.StatusBadRequest || errors.Is(err, terrascale.ErrUnauthorized)
	}
	return errors.Is(err, terrascale.ErrInvalidArgument) // such as an empty code, which isn't sent
}
