package autologin

import (
	"encoding/base32"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// rfcSecret is the secret of RFC 6238's vectors for SHA1.
const rfcSecret = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"

func keyOf(t *testing.T, text string) *TOTPKey {
	t.Helper()
	key, err := ParseTOTP(text)
	require.NoError(t, err)
	return key
}

func TestCodesAreThoseOfRFC6238(t *testing.T) {
	key := func(algorithm string, size int) *TOTPKey {
		secret := base32.StdEncoding.EncodeToString([]byte(strings.Repeat("1234567890", 7)[:size]))
		return keyOf(t, "otpauth://totp/x?digits=8&algorithm="+algorithm+"&secret="+secret)
	}
	sha1, sha256, sha512 := key("SHA1", 20), key("SHA256", 32), key("SHA512", 64)
	for _, c := range []struct {
		seconds              int64
		sha1, sha256, sha512 string
	}{
		{59, "94287082", "46119246", "90693936"},
		{1111111109, "07081804", "68084774", "25091201"},
		{1111111111, "14050471", "67062674", "99943326"},
		{1234567890, "89005924", "91819424", "93441116"},
		{2000000000, "69279037", "90698825", "38618901"},
		{20000000000, "65353130", "77737706", "47863826"},
	} {
		at := time.Unix(c.seconds, 0)
		assert.Equal(t, []string{c.sha1, c.sha256, c.sha512}, []string{sha1.Code(at), sha256.Code(at), sha512.Code(at)}, "at %d seconds", c.seconds)
	}
}

func TestParseTOTPAccepts(t *testing.T) {
	const link = "otpauth://totp/x?secret=" + rfcSecret
	// These are the codes of rfcSecret for the first three time steps, from RFC 4226.
	const step0, step1, step2 = "755224", "287082", "359152"
	for _, c := range []struct{ name, text, codeAt59 string }{
		{"a bare secret has six digits, 30 seconds and SHA1", rfcSecret, step1},
		{"a secret may have any case, spaces and dashes", "gezd gnbv-GY3T\u200bqojq\tgezdgnbvgy3tqojq\n", step1},
		{"a secret may have too much padding", rfcSecret + "= =", step1},
		{"a URL has the same defaults", link, step1},
		{"a URL may have any case, and space around it", "\uFEFF OTPAUTH://TOTP/x?SECRET=" + rfcSecret + "\n", step1},
		{"a value is unescaped and trimmed", "otpauth://totp/x?digits=+6%20&secret=GEZD%20" + rfcSecret[4:] + "%3D", step1},
		{"an empty value doesn't undo an earlier one", link + "&secret=&encoder", step1},
		{"a number is decimal though it begins with zero", link + "&period=030", step1},
		{"a period may be an hour", link + "&period=3600", step0},
		{"a parameter may be repeated in another case", link + "&algorithm=SHA1&algorithm=sha1", step1},
		{"an unknown parameter may be malformed, or differ", link + "&issuer=%zz&issuer=b", step1},
	} {
		t.Run(c.name, func(t *testing.T) {
			assert.Equal(t, c.codeAt59, keyOf(t, c.text).Code(time.Unix(59, 0)))
		})
	}
}

func TestParseTOTPRefusesWithoutShowingTheSecret(t *testing.T) {
	const (
		link      = "otpauth://totp/x?secret=hunter2a&"
		malformed = "the secret is neither base32 nor an otpauth://totp URL"
		algorithm = "the URL's parameter algorithm must be SHA1, SHA256 or SHA512"
		digits    = "the URL's parameter digits must be 6, 7 or 8"
		period    = "the URL's parameter period must be from 1 to 3600 seconds"
	)
	for _, c := range []struct{ name, text, want string }{
		{"a secret can't be empty", "", malformed},
		{"separators and padding are no secret", " - ==", malformed},
		{"a secret is base32", "hunter18", malformed},
		{"a URL must parse", "otpauth://totp/%zz?secret=hunter2a", malformed},
		{"a URL isn't for HOTP", "otpauth://hotp/x?secret=hunter2a", malformed},
		{"a URL has no other scheme", "https://totp/x?secret=hunter2a", malformed},
		{"a URL needs a secret", "otpauth://totp/x?issuer=hunter2a", malformed},
		{"a URL's secret is base32", "otpauth://totp/x?secret=hunter18", malformed},
		{"nine digits are too many", link + "digits=9", digits},
		{"a period can't be zero", link + "period=0", period},
		{"a period can't be over an hour", link + "period=3601", period},
		{"two periods conflict, whatever the case of their names", link + "period=30&PERIOD=60", "the URL's parameter period must be given once"},
	} {
		t.Run(c.name, func(t *testing.T) {
			key, err := ParseTOTP(c.text)
			require.EqualError(t, err, c.want)
			assert.Nil(t, key)
		})
	}
}

func TestStart(t *testing.T) {
	for _, c := range []struct {
		name, period string
		at           time.Time
		want         int64
	}{
		{"a step holds its first instant", "30", time.Unix(60, 0), 60},
		{"a step holds its last instant", "30", time.Unix(89, 999_999_999), 60},
		{"steps are counted from the epoch", "7", time.Unix(60, 0), 56},
		{"a step may be one second", "1", time.Unix(61, 5), 61},
	} {
		t.Run(c.name, func(t *testing.T) {
			key := keyOf(t, "otpauth://totp/x?secret=AAAA&period="+c.period)
			assert.Equal(t, time.Unix(c.want, 0), key.Start(c.at))
		})
	}
}
