package docs

import (
	"encoding/json"
	"fmt"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	// The manual's code imports these, so this module must require them.
	_ "github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/require"
	_ "go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
)

// given is what the manual's fragments take for granted.
const given = `
type (
	User  struct{ Name string }
	Order struct{ Cents int }
)

var (
	t          *testing.T
	ctx        context.Context
	mc         *terrascale.ManagementClient
	db         *database.Client
	usersByKey map[database.Key]User
	key []byte
	roots      *x509.CertPool
	proxyURL   *url.URL
	redisClient *redis.Client
	sqlDB *sql.DB
	lines iter.Seq2[database.Key, User]
	readErr func() error
	saveSecret func(ctx context.Context, id, secret string) error
	work       func(context.Context, *terrascale.ManagementClient) error

	email, password, code, secret, path, name       string
	organizationID, databaseID, repositoryID, keyID string
)
`

func withImports(code string) string {
	var file strings.Builder
	file.WriteString("package manual\n")
	for _, pkg := range []string{
		"cmp", "iter", "slices", "crypto/rand", "encoding/base64", "golang.org/x/oauth2", "github.com/zalando/go-keyring", "context", "database/sql", "os", "strconv", "time", "crypto/tls", "crypto/x509", "net/url", "encoding/json", "errors", "fmt", "log", "maps", "net/http", "strings", "testing", "testing/synctest",
		modulePath, modulePath + "/database", modulePath + "/terrascaletest", modulePath + "/tokenstore", "github.com/redis/go-redis/v9",
		"github.com/prometheus/client_golang/prometheus", "github.com/prometheus/client_golang/prometheus/promauto",
		"go.opentelemetry.io/otel/attribute", "go.opentelemetry.io/otel/codes", "go.opentelemetry.io/otel/propagation", "go.opentelemetry.io/otel/trace",
		"github.com/jarcoal/httpmock", "go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp",
	} {
		if regexp.MustCompile(`\b` + strings.TrimPrefix(path.Base(strings.TrimSuffix(pkg, "/v9")), "go-") + `\.[A-Z]`).MatchString(code) {
			fmt.Fprintf(&file, "import %q\n", pkg)
		}
	}
	return file.String() + code
}

// A block is a test, which is also run, a function or a function's body.
func TestCodeCompilesAndItsTestsPass(t *testing.T) {
	files := map[string]string{"manual/given_test.go": withImports(given)}
	tests := 0
	for _, page := range pages(t) {
		if page == readme {
			continue // its code has a test of its own
		}
		for i, code := range blocks(t, page, "go") {
			name := fmt.Sprintf("%s-%d", strings.TrimSuffix(filepath.Base(page), ".md"), i+1)
			switch {
			case strings.HasPrefix(code, "func Test"):
				tests++
			case strings.HasPrefix(code, "func "):
			default:
				code = "func _() error {\n" + code + "return nil\n}\n"
			}
			files["manual/"+name+"_test.go"] = withImports(code)
		}
	}

	dir := t.TempDir()
	binary := filepath.Join(dir, "manual.exe")
	run(t, ".", nil, "go", "test", overlay(t, files), "-vet=off", "-c", "-o", binary, "./manual")
	require.Positive(t, tests)
	require.Equal(t, tests, strings.Count(run(t, dir, nil, binary, "-test.v"), "--- PASS"))
}

// overlay returns a flag that puts the files in this module without writing to the checkout.
func overlay(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	replace := map[string]string{}
	for name, code := range files {
		replace[name] = filepath.Join(dir, name)
		write(t, replace[name], code)
	}
	text, err := json.Marshal(map[string]map[string]string{"Replace": replace})
	require.NoError(t, err)
	file := filepath.Join(dir, "overlay.json")
	write(t, file, string(text))
	return "-overlay=" + file
}
