// Package recipes runs the manual's recipes that need other modules. This file holds
// them word for word, which package docs checks.
package recipes

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"net/http"

	"github.com/zalando/go-keyring"
	"golang.org/x/oauth2"

	"github.com/terrascale-go/terrascale"
)

func tokenKey(program string) ([]byte, error) {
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

func oauth2Client(ctx context.Context, mc *terrascale.ManagementClient) *http.Client {
	return &http.Client{Transport: &oauth2.Transport{Source: sourceFunc(func() (*oauth2.Token, error) {
		token, err := mc.Token(ctx)
		if err != nil {
			return nil, err
		}
		return &oauth2.Token{AccessToken: token.AccessToken, Expiry: token.ExpiresAt}, nil
	})}}
}

type sourceFunc func() (*oauth2.Token, error)

func (f sourceFunc) Token() (*oauth2.Token, error) { return f() }

func resume(ctx context.Context, mc *terrascale.ManagementClient, refreshToken string) error {
	_, err := mc.Token(ctx)
	if errors.Is(err, terrascale.ErrNotLoggedIn) || errors.Is(err, terrascale.ErrSessionExpired) {
		_, err = mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{RefreshToken: refreshToken})
	}
	return err
}
