package autologin

import (
	"crypto/fips140"
	"encoding/base32"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	"github.com/terrascale-go/terrascale/internal/sanitize"
)

// errMalformed, like every error here, doesn't quote the input, which holds the secret.
var errMalformed = errors.New("the secret is neither base32 nor an otpauth://totp URL")

// minFIPSKeySize is the fewest bytes that FIPS 140 allows in an HMAC's key.
const minFIPSKeySize = 112 / 8

// defaultPeriodSeconds is the length of a time step that RFC 6238 recommends.
const defaultPeriodSeconds = 30

// TOTPKey is a secret with the settings for its codes.
type TOTPKey struct {
	secret  string
	options totp.ValidateOpts
}

// ParseTOTP parses a base32 secret in any case and spacing, or an otpauth://totp URL.
func ParseTOTP(text string) (*TOTPKey, error) {
	k := &TOTPKey{secret: sanitize.Trim(text), options: totp.ValidateOpts{Period: defaultPeriodSeconds, Digits: otp.DigitsSix}}
	if strings.HasPrefix(strings.ToLower(k.secret), "otpauth://") {
		if err := k.parseURL(); err != nil {
			return nil, err
		}
	}
	k.secret = strings.TrimRight(sanitize.StripSeparators(k.secret), "=")
	if k.secret == "" {
		return nil, errMalformed
	}
	if err := k.checkFIPS(); err != nil {
		return nil, err
	}
	if _, err := totp.GenerateCodeCustom(k.secret, time.Unix(0, 0), k.options); err != nil {
		return nil, errMalformed
	}
	return k, nil
}

// checkFIPS refuses a key for which crypto/hmac would panic.
func (k *TOTPKey) checkFIPS() error {
	size := base32.StdEncoding.WithPadding(base32.NoPadding).DecodedLen(len(k.secret))
	switch {
	case !fips140.Enforced():
		return nil
	case k.options.Algorithm == otp.AlgorithmSHA1:
		return errors.New("this secret's codes need HMAC-SHA1, which GODEBUG=fips140=only forbids; use fips140=on, WithMFACode or an API key")
	case size < minFIPSKeySize:
		return errors.New("the secret has fewer than 112 bits, which GODEBUG=fips140=only forbids")
	}
	return nil
}

// parseURL replaces the URL in k.secret with the secret and the options that it holds.
func (k *TOTPKey) parseURL() error {
	u, err := url.Parse(k.secret)
	if err != nil || !strings.EqualFold(u.Host, "totp") {
		return errMalformed
	}
	k.secret = ""
	seen := map[string]string{}
	// The query is split by hand, since url.ParseQuery drops a pair that it can't read.
	for pair := range strings.SplitSeq(u.RawQuery, "&") {
		name, value, _ := strings.Cut(pair, "=")
		unescaped, err := url.QueryUnescape(value)
		if err == nil {
			value = unescaped
		}
		name = strings.ToLower(name)
		value = sanitize.Trim(value)
		want, known := k.setParameter(name, value)
		earlier, repeated := seen[name]
		conflicts := repeated && !strings.EqualFold(earlier, value)
		if known && conflicts {
			want = "given once"
		}
		seen[name] = value
		if want != "" {
			return fmt.Errorf("the URL's parameter %s must be %s", name, want)
		}
	}
	return nil
}

// setParameter applies a URL parameter. If the value is invalid, want says what it should
// have been. known is false if the parameter is empty or, like the issuer, doesn't affect the codes.
func (k *TOTPKey) setParameter(name, value string) (want string, known bool) {
	if value == "" {
		return "", false
	}
	number, _ := strconv.ParseUint(value, 10, 16) // A bad number fails the range checks below.
	switch name {
	case "secret":
		k.secret = value
	case "encoder":
		return "left out", true
	case "digits":
		k.options.Digits = otp.Digits(number)
		if number < 6 || number > 8 {
			return "6, 7 or 8", true
		}
	case "period":
		k.options.Period = uint(number)
		if number < 1 || number > 3600 {
			return "from 1 to 3600 seconds", true
		}
	case "algorithm":
		algorithms := map[string]otp.Algorithm{"SHA1": otp.AlgorithmSHA1, "SHA256": otp.AlgorithmSHA256, "SHA512": otp.AlgorithmSHA512}
		k.options.Algorithm, known = algorithms[strings.ToUpper(sanitize.StripSeparators(value))]
		if !known {
			return "SHA1, SHA256 or SHA512", true
		}
	default:
		return "", false
	}
	return "", true
}

// Period returns how long a code lasts.
func (k *TOTPKey) Period() time.Duration {
	return time.Duration(k.options.Period) * time.Second //nolint:gosec // at most 3600
}

// Start returns the beginning of the time step that at lies in.
func (k *TOTPKey) Start(at time.Time) time.Time {
	seconds := at.Unix()
	period := int64(k.Period() / time.Second)
	return time.Unix(seconds-seconds%period, 0)
}

// Code returns what an authenticator shows at the given time.
func (k *TOTPKey) Code(at time.Time) string {
	code, _ := totp.GenerateCodeCustom(k.secret, at, k.options) // ParseTOTP has checked that this succeeds.
	return code
}
