package tracing

import (
	"context"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/redis/go-redis/extra/redisotel/v9"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/tokenstore"
)

// logIn saves a session in store, and returns its two tokens.
func logIn(t *testing.T, store terrascale.TokenStore, encrypt bool) []string {
	t.Helper()
	opts := []terrascale.Option{terrascale.WithTokenStore(store)}
	if encrypt {
		opts = append(opts, terrascale.WithTokenEncryption([]byte(kit.FixtureKey)))
	}
	mc := kit.OnLoopback(t).LoggedIn(opts...)
	token := kit.TokenOf(t, mc)
	require.NoError(t, mc.Close())
	return []string{token.AccessToken, token.RefreshToken}
}

func TestRedisSpansHoldBothTokensUnlessARemedyIsUsed(t *testing.T) {
	server := rig.Redis(t)
	for name, c := range map[string]struct {
		options        []redisotel.TracingOption
		encrypt, leaks bool
	}{
		"as it comes":        {leaks: true},
		"without statements": {options: []redisotel.TracingOption{redisotel.WithDBStatement(false)}},
		"with encryption":    {encrypt: true},
	} {
		t.Run(name, func(t *testing.T) {
			recorder := tracetest.NewSpanRecorder()
			provider := trace.NewTracerProvider(trace.WithSpanProcessor(recorder))
			client := redis.NewClient(&redis.Options{Addr: server.Addr})
			defer client.Close()
			require.NoError(t, redisotel.InstrumentTracing(client, append(c.options, redisotel.WithTracerProvider(provider))...))
			tokens := logIn(t, tokenstore.Redis(client, name), c.encrypt)

			var text strings.Builder
			for _, span := range recorder.Ended() {
				text.WriteString(span.Name())
				for _, attribute := range span.Attributes() {
					text.WriteString(attribute.Value.String())
				}
			}
			spans := text.String()
			require.Contains(t, spans, "eval")
			for _, token := range tokens {
				assert.NotContains(t, spans, token)
				assert.Equal(t, c.leaks, strings.Contains(spans, hex.EncodeToString([]byte(token))))
			}
		})
	}
}

// argumentTracer records the arguments of each query.
type argumentTracer struct{ kit.LogBuffer }

func (a *argumentTracer) TraceQueryStart(ctx context.Context, _ *pgx.Conn, query pgx.TraceQueryStartData) context.Context {
	_, _ = fmt.Fprintln(a, query.Args...)
	return ctx
}

func (*argumentTracer) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

func TestPostgresArgumentsHoldBothTokensUnlessEncrypted(t *testing.T) {
	config, err := pgx.ParseConfig("postgres://postgres@" + rig.Postgres(t).Addr + "/postgres?sslmode=disable")
	require.NoError(t, err)
	tracer := new(argumentTracer)
	config.Tracer = tracer
	db := stdlib.OpenDB(*config)
	defer db.Close()
	for name, encrypt := range map[string]bool{"plain": false, "encrypted": true} {
		for _, token := range logIn(t, tokenstore.Postgres(db, name), encrypt) {
			assert.Equal(t, !encrypt, strings.Contains(tracer.String(), token), name)
		}
	}
}
