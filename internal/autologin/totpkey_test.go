package autologin

import (
	"crypto/fips140"
	"encoding/base32"
	"os"
	"os/exec"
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
		{"an issuer may hold a semicolon, and digits may be 7", "otpauth://totp/x?issuer=a;b&digits=7&secret=" + rfcSecret, "4287082"},
		{"an algorithm may have any case and a dash", "otpauth://totp/x?Digits=8&algorithm=sha-256&secret=" + rfcSecret + "GEZDGNBVGY3TQOJQGEZA", "46119246"},
		{"a period counts, and an empty value doesn't", "otpauth://totp/x?period=20&digits=&secret=" + rfcSecret, step2},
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
		{"MD5 is no algorithm", link + "algorithm=MD5", algorithm},
		{"a parameter is named in lower case", link + "Algorithm=SHA3", algorithm},
		{"five digits are too few", link + "digits=5", digits},
		{"nine digits are too many", link + "digits=9", digits},
		{"digits are a number", link + "digits=six", digits},
		{"a semicolon doesn't end a value", link + "digits=8;x", digits},
		{"a bad escape doesn't hide a value", link + "digits=%zz", digits},
		{"a period can't be zero", link + "period=0", period},
		{"a period can't be over an hour", link + "period=3601", period},
		{"a period can't be negative", link + "period=-30", period},
		{"a period has no unit", link + "period=30s", period},
		{"a period can't overflow", link + "period=99999999", period},
		{"an encoder can't be honored", link + "encoder=steam", "the URL's parameter encoder must be left out"},
		{"two algorithms conflict", link + "algorithm=SHA1&algorithm=SHA256", "the URL's parameter algorithm must be given once"},
		{"two secrets conflict", link + "secret=AAAA", "the URL's parameter secret must be given once"},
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

func TestFIPSOnlyModeRefusesWhatHMACWouldPanicFor(t *testing.T) {
	// The mode is fixed when a process starts.
	if !fips140.Enforced() {
		require.NotContains(t, os.Getenv("GODEBUG"), "fips140=only", "the setting has no effect")
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
		cmd.Env = append(cmd.Environ(), "GODEBUG=fips140=only", "GORACE=atexit_sleep_ms=0")
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
		assert.Contains(t, string(out), "--- PASS: "+t.Name())
		return
	}

	long := strings.Repeat("A", 23) // 14 bytes
	const sha256URL = "otpauth://totp/x?algorithm=SHA256&secret="
	for _, c := range []struct{ name, text, want string }{
		{"SHA1 is refused", long, "HMAC-SHA1"},
		{"13 bytes are too few", sha256URL + long[:21], "112 bits"},
		{"padding adds no bytes", sha256URL + long[:21] + "===", "112 bits"},
	} {
		_, err := ParseTOTP(c.text)
		require.ErrorContains(t, err, c.want, c.name)
	}
	assert.Len(t, keyOf(t, sha256URL+long).Code(time.Now()), 6, "14 bytes are enough")
}
