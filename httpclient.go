package terrascale

import (
	"net/http"

	"github.com/terrascale-go/terrascale/internal/transport"
)

// NewHTTPClient returns a client like the one that the SDK uses by default, to
// share, adjust or wrap and then pass to [WithHTTPClient]. Its Transport is an
// [*http.Transport] that takes its proxy from the environment, keeps up to 256
// idle connections, and pings an HTTP/2 connection that has gone silent.
func NewHTTPClient() *http.Client { return transport.NewHTTPClient() }
