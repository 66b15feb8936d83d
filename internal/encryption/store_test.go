package encryption

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/session"
)

// storeOf is a store's Load. It reports its record's name, if it has one.
func storeOf(s session.Session, name string, err error) func(context.Context) (session.Session, error) {
	return func(ctx context.Context) (session.Session, error) {
		if name != "" {
			ReportName(ctx, &name)
		}
		return s, err
	}
}

func TestCodecLoad(t *testing.T) {
	keys := keysOf(t, 1)
	sealed := keys.Seal(plain, "name")
	errKeys, errStore := errors.New("no keys"), errors.New("no store")
	readable := func(context.Context) (Keys, error) { return keys, nil }
	unreadable := func(context.Context) (Keys, error) { return nil, errKeys }
	for _, c := range []struct {
		name    string
		keys    func(context.Context) (Keys, error)
		store   func(context.Context) (session.Session, error)
		want    session.Session
		wantErr error
	}{
		{"a plain session needs no keys", nil, storeOf(plain, "name", nil), plain, nil},
		{"an encrypted session needs keys", nil, storeOf(sealed, "name", nil), session.Session{}, errNoKey},
		{"a record opens under its name", readable, storeOf(sealed, "name", nil), plain, nil},
		{"a record opens in a store without names", readable, storeOf(sealed, "", nil), plain, nil},
		{"a record doesn't open under another name", readable, storeOf(sealed, "other", nil), session.Session{}, errCopied},
		{"unreadable keys fail even a plain session", unreadable, storeOf(plain, "", nil), session.Session{}, errKeys},
		{"a store's error is passed on", readable, storeOf(plain, "", errStore), session.Session{}, errStore},
	} {
		t.Run(c.name, func(t *testing.T) {
			codec := Codec{Keys: c.keys}
			got, err := codec.Load(t.Context(), c.store)
			require.ErrorIs(t, err, c.wantErr)
			assert.Equal(t, c.want, got)
		})
	}
}

func TestCodecWithoutKeysSavesAPlainSession(t *testing.T) {
	got, err := new(Codec).Seal(plain)
	require.NoError(t, err)
	assert.Equal(t, plain, got)
}

func TestCodecSealsWithWhatTheLatestLoadFound(t *testing.T) {
	var codec Codec
	// The rows are the loads of one client, in order.
	for _, c := range []struct {
		name              string
		key               byte
		keysErr, storeErr error
		record, fields    string
	}{
		{name: "a store without names saves an empty one", key: 1, fields: "\x00" + plainTexts[5:]},
		{name: "the record's name is saved", key: 1, record: "name", fields: plainTexts},
		{name: "a changed key is used", key: 2, record: "name", fields: plainTexts},
		{name: "nothing is saved while the keys are unreadable", keysErr: errors.New("no keys")},
		{name: "keys count though the store fails", key: 3, storeErr: errors.New("no store"), record: "name", fields: plainTexts},
	} {
		codec.Keys = func(context.Context) (Keys, error) { return keysOf(t, c.key), c.keysErr }
		_, _ = codec.Load(t.Context(), storeOf(plain, c.record, c.storeErr))
		got, err := codec.Seal(plain)
		require.ErrorIs(t, err, c.keysErr, c.name)
		var want session.Session
		if c.keysErr == nil {
			want = format1(t, secretOf(c.key), bytesOf(t, got)[4:16], c.fields+plainTimes)
		}
		assert.Equal(t, want, got, c.name)
	}
}
