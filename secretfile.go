package terrascale

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/terrascale-go/terrascale/internal/safefile"
)

const maxSecretFile = 64 << 10

// SecretFunc returns the present value of a secret that may change while the
// program runs. It must return when ctx ends, and must not call the client that
// asks it.
type SecretFunc func(context.Context) (string, error)

// SecretFile reads the file at path each time it is asked, through any links, as
// Kubernetes and Docker mount secrets. It reads UTF-8 or UTF-16, drops a
// byte-order mark and one line end, and alters nothing else. A file that is
// missing, empty or over 64 KiB is an error that names the path.
func SecretFile(path string) SecretFunc {
	located := safefile.Locate(path)
	return func(context.Context) (string, error) {
		data, err := safefile.ReadText(located.Path(), maxSecretFile)
		secret := strings.TrimSuffix(strings.TrimSuffix(string(data), "\n"), "\r")
		if err == nil && secret == "" {
			err = errors.New("it is empty")
		}
		if err != nil {
			return "", fmt.Errorf("secret file %s: %w", path, err)
		}
		return secret, nil
	}
}
