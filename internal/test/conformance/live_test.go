//go:build live

package conformance

import (
	"os"
	"testing"
	"time"

	"github.com/terrascale-go/terrascale/terrascaletest"
)

func connect(t *testing.T) service {
	t.Helper()
	s := service{url: os.Getenv("TERRASCALE_ENDPOINT"), now: time.Now, wait: time.Sleep, account: terrascaletest.Account{
		Email: os.Getenv("TERRASCALE_EMAIL"), Password: os.Getenv("TERRASCALE_PASSWORD"), TOTPSecret: os.Getenv("TERRASCALE_TOTP_SECRET"),
	}}
	if s.url == "" || s.account.Email == "" || s.account.Password == "" {
		t.Fatal("the tag live needs TERRASCALE_ENDPOINT, TERRASCALE_EMAIL and TERRASCALE_PASSWORD")
	}
	return s
}
