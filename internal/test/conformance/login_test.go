package conformance

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
)

func TestAFailedLoginHasALoginStatus(t *testing.T) {
	// A made-up address, so that no failure counts against the account.
	res, err := connect(t).client(t).Auth.LoginWithPassword(t.Context(),
		terrascale.PasswordLoginRequest{Email: newName() + "@example.com", Password: "Wrong-pass1"})
	require.NoError(t, err)
	assert.Equal(t, terrascale.LoginStatusInvalidCredentials, res.Status)
}

func TestABadRefreshTokenIsRejectedWith400Or401Or403(t *testing.T) {
	_, err := connect(t).client(t).Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{RefreshToken: "rt_" + newName()})
	require.ErrorIs(t, err, terrascale.ErrSessionExpired)
}

func TestARefreshTokenWorksOnce(t *testing.T) {
	mc := connect(t).logIn(t)
	first, err := mc.Token(t.Context())
	require.NoError(t, err)
	_, err = mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})
	require.NoError(t, err)

	var apiErr *terrascale.APIError
	require.ErrorAs(t, mc.Do(t.Context(), terrascale.Request{
		Method: http.MethodPost, Route: "/auth/refresh", Public: true,
		Body: terrascale.RefreshTokenRequest{RefreshToken: first.RefreshToken}, Redact: []string{first.RefreshToken},
	}, nil), &apiErr, "a spent refresh token still works, which does the SDK no harm")
	assert.Contains(t, []int{http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden}, apiErr.StatusCode)
}
