package scenarios_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestAnOTPAuthParameterThatCantBeHonouredIsRefusedByName(t *testing.T) {
	_, err := terrascale.NewManagementClient(terrascale.WithPasswordLogin("e", "p"), terrascale.WithTOTP("otpauth://totp/x?secret=hunter2a&algorithm=MD5"))
	require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
	require.ErrorContains(t, err, "parameter algorithm")
	assert.NotContains(t, err.Error(), "hunter2")
}

func TestOTPAuthParametersAreHonoured(t *testing.T) {
	// This is a vector of RFC 6238, at 59 seconds.
	const link = "otpauth://totp/x?digits=8&secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.Client(kit.Unattended(w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP))), terrascale.WithTOTP(link),
			terrascale.WithClock(func() time.Time { return time.Unix(59, 0) }))
		require.Error(t, kit.Call(t.Context(), mc))
		assert.Contains(t, w.Requests(kit.RouteVerifyMFA)[0].Body, `"code":"94287082"`)
	})
}

func TestClientsOfOneUserTakeTurnsWithTheCodes(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account, start := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP)), time.Now()
		require.NoError(t, kit.Together(3, func(int) error {
			return kit.Call(t.Context(), w.Client(kit.Unattended(account), terrascale.WithTOTP(account.TOTPSecret)))
		}))
		assert.Equal(t, time.Minute, time.Since(start))
		assert.Equal(t, 3, w.Count(kit.RouteLogin))
	})
}

func TestAWrongClockIsMadeGoodOrNamed(t *testing.T) {
	kit.EachInBubble(t, map[string]time.Duration{"slow": -90 * time.Second, "fast": 90 * time.Second}, func(t *testing.T, w *kit.World, skew time.Duration) {
		account, start := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP)), time.Now()
		clock := terrascale.WithClock(func() time.Time { return w.Now().Add(skew) })
		require.NoError(t, kit.Call(t.Context(), w.Client(kit.Unattended(account), terrascale.WithTOTP(account.TOTPSecret), clock)))
		assert.Zero(t, time.Since(start))

		err := kit.Call(t.Context(), w.Client(kit.Unattended(account), terrascale.WithTOTP("AAAABBBB"), clock))
		require.ErrorContains(t, err, "clock, which is 1m30s off")
		assert.Equal(t, 2+3, w.Count(kit.RouteVerifyMFA))
	})
}
