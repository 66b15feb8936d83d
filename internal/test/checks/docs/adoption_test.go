//go:build adoption

// These tests have a build tag because they may download dependencies.

package docs

import (
	"errors"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/mod/module"
	"golang.org/x/mod/zip"

	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestAStrangerInstallsTheModuleAndRunsTheREADMEsProgram(t *testing.T) {
	source := snapshot(t)
	checkoutSteps := commands(t, readme, "$CHECKOUT")
	gitSteps := commands(t, root+"/docs/configuration.md", "$GIT_URL")
	proxies := companyProxy(t)

	const local = "/cmd/terrascale-local"
	fromCheckout := isolated(t, "GOPROXY="+proxies, "CHECKOUT="+source)
	exports := serveLocally(t, source, "go install ."+local, fromCheckout)

	t.Run("checkout", func(t *testing.T) { adopt(t, checkoutSteps, exports, fromCheckout, "dev") })
	t.Run("git URL", func(t *testing.T) {
		env := isolated(t, "GOPROXY="+proxies, "GIT_URL=file://"+source)
		install := strings.Replace(gitSteps, "go get "+modulePath, "go install "+modulePath+local, 1)
		adopt(t, gitSteps, serveLocally(t, t.TempDir(), install, env, "-mfa"), env, `v0\.0\.0-\d{14}-[0-9a-f]{12}`)
	})
	t.Run("module zip", func(t *testing.T) {
		const version = "v0.1.0"
		proxy := t.TempDir()
		stem := filepath.Join(proxy, modulePath, "@v", version)
		write(t, stem+".info", `{"Version":"`+version+`"}`)
		write(t, stem+".mod", read(t, filepath.Join(source, "go.mod")))
		file, err := os.Create(stem + ".zip")
		require.NoError(t, err)
		require.NoError(t, errors.Join(zip.CreateFromDir(file, module.Version{Path: modulePath, Version: version}, source), file.Close()))
		env := isolated(t, "GOPROXY=file://"+proxy+","+proxies, "GONOSUMDB="+modulePath)
		adopt(t, "go get "+modulePath+"@"+version+"\n", exports, env, regexp.QuoteMeta(version))
	})
}

// companyProxy returns a GOPROXY that answers 403 for this module's paths and
// their parents, as a proxy with an allow list does. Dependencies come from this
// machine's cache where they can.
func companyProxy(t *testing.T) string {
	gate := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked, _, _ := strings.Cut(r.URL.Path[1:], "/@")
		if strings.HasPrefix(asked, modulePath) || strings.HasPrefix(modulePath, asked+"/") {
			w.WriteHeader(http.StatusForbidden)
		} else {
			w.WriteHeader(http.StatusNotFound) // on to the next in the list
		}
	}))
	t.Cleanup(gate.Close)
	return gate.URL + ",file://" + run(t, ".", nil, "go", "env", "GOMODCACHE") + "/cache/download," + run(t, ".", nil, "go", "env", "GOPROXY")
}

// snapshot commits the work tree's files to a new repository.
func snapshot(t *testing.T) string {
	dir := t.TempDir()
	for name := range strings.SplitSeq(run(t, root, nil, "git", "ls-files", "--cached", "--others", "--exclude-standard"), "\n") {
		if _, err := os.Stat(filepath.Join(root, name)); !errors.Is(err, fs.ErrNotExist) {
			write(t, filepath.Join(dir, name), read(t, filepath.Join(root, name)))
		}
	}
	run(t, dir, []string{"GIT_CONFIG_GLOBAL=" + os.DevNull}, "sh", "-ec",
		"git init -q -b main; git add .; git -c user.name=test -c user.email=test@example.com commit -qm snapshot")
	return dir
}

// isolated is an environment with a module cache and git settings of its own.
func isolated(t *testing.T, env ...string) []string {
	home := t.TempDir()
	return append(env,
		"GOMODCACHE="+filepath.Join(home, "modules"), "GOFLAGS=-modcacherw -trimpath", "GOBIN="+filepath.Join(home, "bin"),
		"GIT_CONFIG_GLOBAL="+filepath.Join(home, "gitconfig"), "GIT_ALLOW_PROTOCOL=file",
	)
}

// serveLocally installs terrascale-local, starts it, and returns its variables.
func serveLocally(t *testing.T, dir, install string, env []string, flags ...string) (exports string) {
	bin := run(t, dir, env, "sh", "-ec", install+"\necho $GOBIN")
	return startLocal(t, filepath.Join(bin, "terrascale-local"), flags...).exports
}

// adopt runs the install steps in a new module, and then the README's program on the local server
// that exports names. Next it adds the third use, and runs that once on the embedded server
// and twice on the local one. The User-Agent must match version.
func adopt(t *testing.T, steps, exports string, env []string, version string) {
	server, err := terrascaletest.Start()
	require.NoError(t, err)
	defer server.Close()
	seed := server.Seed()
	target, err := url.Parse(server.URL)
	require.NoError(t, err)
	front := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		assert.Regexp(t, "^terrascale-go/"+version+"$", r.In.UserAgent())
		r.SetURL(target)
	}})
	defer front.Close()

	app := t.TempDir()
	write(t, filepath.Join(app, "main.go"), readmeProgram(t, "hello"))
	out := run(t, app, env, "sh", "-ec", "go mod init example.com/app\n"+steps+exports+"go run .")
	assert.Equal(t, "hello, local@example.com\ndone", out)

	write(t, filepath.Join(app, "main.go"), readmeProgram(t, "useDatabase"))
	out = run(t, app, append(slices.Clone(env),
		"TERRASCALE_ENDPOINT="+front.URL, "TERRASCALE_API_KEY="+seed.APIKey, "TERRASCALE_DATABASE_ID="+seed.DatabaseID,
	), "go", "run", ".")

	assert.Equal(t, "Ada\ndone", out)
	assert.Len(t, server.Requests("PUT /api/v1/databases/{databaseId}/items"), 1)
	assert.NotRegexp(t, "opentelemetry|kin-openapi|resty|redis|pgx|prometheus|keyring|lib/pq", read(t, filepath.Join(app, "go.sum")))

	assert.Equal(t, "Ada\ndone\nAda\ndone", run(t, app, env, "sh", "-ec", exports+"go run .\ngo run ."))
}
