//go:build adoption

// These tests have a build tag because they may download dependencies.

package docs

import (
	"errors"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/mod/module"
	"golang.org/x/mod/zip"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestAStrangerInstallsTheModuleAndRunsTheREADMEsProgram(t *testing.T) {
	source := snapshot(t)
	steps := func(variable string) string {
		all := blocks(t, root+"/README.md", "sh")
		i := slices.IndexFunc(all, func(block string) bool { return strings.Contains(block, variable) })
		require.GreaterOrEqual(t, i, 0, "the README has no steps with %s", variable)
		return all[i]
	}
	proxies := companyProxy(t)

	t.Run("checkout", func(t *testing.T) { adopt(t, steps("$CHECKOUT"), "GOPROXY="+proxies, "CHECKOUT="+source) })
	t.Run("git URL", func(t *testing.T) { adopt(t, steps("$GIT_URL"), "GOPROXY="+proxies, "GIT_URL=file://"+source) })
	t.Run("module zip", func(t *testing.T) {
		const version = "v0.1.0"
		proxy := t.TempDir()
		stem := filepath.Join(proxy, modulePath, "@v", version)
		write(t, stem+".info", `{"Version":"`+version+`"}`)
		write(t, stem+".mod", read(t, filepath.Join(source, "go.mod")))
		file, err := os.Create(stem + ".zip")
		require.NoError(t, err)
		require.NoError(t, errors.Join(zip.CreateFromDir(file, module.Version{Path: modulePath, Version: version}, source), file.Close()))
		adopt(t, "go get "+modulePath+"@"+version+"\n", "GOPROXY=file://"+proxy+","+proxies, "GONOSUMDB="+modulePath)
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

// adopt runs the install steps in a new module, with a module cache and git
// settings of its own, and then the README's program on the embedded server.
func adopt(t *testing.T, steps string, env ...string) {
	server, err := terrascaletest.Start()
	require.NoError(t, err)
	defer server.Close()
	account, err := server.AddUser(terrascaletest.User{Factors: []terrascale.MFAFactorType{terrascale.MFAFactorTypeTOTP}})
	require.NoError(t, err)

	app, home := t.TempDir(), t.TempDir()
	write(t, filepath.Join(app, "main.go"), blocks(t, root+"/README.md", "go")[0])
	out := run(t, app, append(env,
		"GOMODCACHE="+filepath.Join(home, "modules"), "GOFLAGS=-modcacherw -trimpath",
		"GIT_CONFIG_GLOBAL="+filepath.Join(home, "gitconfig"), "GIT_ALLOW_PROTOCOL=file",
		"TERRASCALE_ENDPOINT="+server.URL, "TERRASCALE_EMAIL="+account.Email,
		"TERRASCALE_PASSWORD="+account.Password, "TERRASCALE_TOTP_SECRET="+account.TOTPSecret,
	), "sh", "-ec", "go mod init example.com/app\n"+steps+"go run .")

	assert.Equal(t, "Ada", out)
	assert.Len(t, server.Requests("POST /auth/mfa/verify", "PUT /api/v1/databases/{databaseId}/items"), 2)
	assert.NotRegexp(t, "opentelemetry|kin-openapi|resty", read(t, filepath.Join(app, "go.sum")))
}
