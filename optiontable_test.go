package terrascale_test

import (
	"context"
	"go/ast"
	"go/parser"
	"go/token"
	"log/slog"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

type noLimit struct{}

func (noLimit) Wait(context.Context) error { return nil }

// optionRow says who takes an option: a ManagementClient with its own "session" or with a token
// "source", a Client with a "key", or a "view".
type optionRow struct {
	option  terrascale.Option
	takenBy string
}

func everyOption() map[string]optionRow {
	const clients = "session source key"
	vault := kit.NewVault("secret")
	code := func(context.Context, terrascale.MFAFactor) (string, error) { return "", nil }
	return map[string]optionRow{
		"FromEnv":          {terrascale.FromEnv(), clients},
		"WithBaseURL":      {terrascale.WithBaseURL(kit.MockURL), clients},
		"WithClock":        {terrascale.WithClock(time.Now), clients},
		"WithHTTPClient":   {terrascale.WithHTTPClient(new(http.Client)), clients},
		"WithInsecureHTTP": {terrascale.WithInsecureHTTP(), clients},
		"WithRateLimiter":  {terrascale.WithRateLimiter(noLimit{}), clients},
		"WithTokenSource":  {terrascale.WithTokenSource(vault), "source key"},
		"WithUserAgent":    {terrascale.WithUserAgent("agent"), clients},

		"WithLogger":   {terrascale.WithLogger(slog.New(slog.DiscardHandler)), clients + " view"},
		"WithObserver": {kit.Observing(func(terrascale.Attempt, terrascale.AttemptResult) {}), clients + " view"},
		"WithRetry":    {kit.NoRetries(), clients + " view"},
		"WithTimeout":  {terrascale.WithTimeout(time.Second), clients + " view"},

		"WithAPIKeyFrom":        {terrascale.WithAPIKeyFrom(vault.Get), "key"},
		"WithForegroundRefresh": {terrascale.WithForegroundRefresh(), "session"},
		"WithMFACode":           {terrascale.WithMFACode(code), "session"},
		"WithOrganization":      {terrascale.WithOrganization("org"), "session view"},
		"WithPasswordFrom":      {terrascale.WithPasswordFrom("e", vault.Get), "session"},
		"WithPasswordLogin":     {terrascale.WithPasswordLogin("e", "p"), "session"},
		"WithSaveErrorHandler":  {terrascale.WithSaveErrorHandler(func(error) {}), "session"},
		"WithTOTP":              {terrascale.WithTOTP("AAAABBBB"), "session"},
		"WithTokenEncryption":   {terrascale.WithTokenEncryption([]byte(kit.FixtureKey)), "session"},
		"WithTokenStore":        {kit.NewMemoryStore().Option(), "session"},
	}
}

func TestEachOptionIsTakenByItsClientsAndRefusedByTheRest(t *testing.T) {
	login, store := terrascale.WithPasswordLogin("e", "p"), kit.NewMemoryStore().Option()
	source := terrascale.WithTokenSource(kit.NewVault("token"))
	for name, row := range everyOption() {
		key := "key"
		if name == "WithAPIKeyFrom" || name == "WithTokenSource" {
			key = ""
		}
		for client, err := range map[string]error{
			"session": kit.Second(terrascale.NewManagementClient(login, store, row.option)),
			"source":  kit.Second(terrascale.NewManagementClient(source, row.option)),
			"key":     kit.Second(terrascale.NewClient(key, row.option)),
			"view":    kit.Second(kit.NewClient(t).With(row.option)),
		} {
			if strings.Contains(row.takenBy, client) {
				require.NoError(t, err, "%s for a %s", name, client)
				continue
			}
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument, "%s for a %s", name, client)
			require.ErrorContains(t, err, name)
		}
	}
}

// declaredOptions returns this package's exported functions that return an Option, each with
// the identifiers in its body.
func declaredOptions(t *testing.T) map[string][]string {
	t.Helper()
	paths, err := filepath.Glob("*.go")
	require.NoError(t, err)
	options := map[string][]string{}
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return strings.HasSuffix(path, "_test.go") }) {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		require.NoError(t, err)
		for _, decl := range file.Decls {
			fn, ok := decl.(*ast.FuncDecl)
			if ok && fn.Name.IsExported() && fn.Type.Results != nil && slices.Equal(identifiers(fn.Type.Results), []string{"Option"}) {
				options[fn.Name.Name] = identifiers(fn.Body)
			}
		}
	}
	return options
}

func identifiers(root ast.Node) (names []string) {
	for node := range ast.Preorder(root) {
		if ident, ok := node.(*ast.Ident); ok {
			names = append(names, ident.Name)
		}
	}
	return names
}

func TestEveryOptionHasARow(t *testing.T) {
	assert.Equal(t, slices.Sorted(maps.Keys(declaredOptions(t))), slices.Sorted(maps.Keys(everyOption())))
}

func TestAnOptionForViewsSetsOnlyWhatAViewKeeps(t *testing.T) {
	declared := declaredOptions(t)
	for name, row := range everyOption() {
		if strings.Contains(row.takenBy, "view") && name != "WithOrganization" { // core.view reads that one itself.
			assert.Contains(t, declared[name], "viewOption", "With would accept %s, and might ignore it", name)
		}
	}
}
