package bench

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// Ten times the values should take about ten times as long.
func BenchmarkSQLValues(b *testing.B) {
	server := newCanned()
	server.rows = []byte(`{"rows":[]}`)
	db := newDatabase(b, server.inMemory())
	for _, count := range []int{1000, 10_000} {
		args, parameters := make([]any, count), map[string]any{}
		for i := range count {
			args[i] = i
			parameters[fmt.Sprint("p", i+1)] = i
		}
		list := "SELECT * FROM t WHERE id IN (?" + strings.Repeat(", ?", count-1) + ")"
		rows := "INSERT INTO t (a, b) VALUES (?, ?)" + strings.Repeat(", (?, ?)", count/2-1)
		nested := "SELECT * FROM t WHERE " + strings.Repeat("(", count) + "false" + strings.Repeat(" OR a = ?)", count)
		for _, c := range []struct {
			name  string
			query database.SQLQuery
		}{
			{"Args", database.SQLQuery{SQL: list, Args: args}},
			{"Parameters/list", database.SQLQuery{SQL: list, Parameters: parameters}},
			{"Parameters/rows", database.SQLQuery{SQL: rows, Parameters: parameters}},
			{"Parameters/nested", database.SQLQuery{SQL: nested, Parameters: parameters}},
		} {
			new(baseline).run(b, fmt.Sprint(c.name, "/", count), func() error {
				_, err := database.QuerySQLPage[customer](b.Context(), db, c.query)
				return err
			})
		}
	}
}

// The models all point at each other, as an ORM's do.
type (
	model1 struct {
		Name string
		links
	}
	model2 struct {
		Name string
		links
	}
	model3 struct {
		Name string
		links
	}
	model4 struct {
		Name string
		links
	}
	model5 struct {
		Name string
		links
	}
	model6 struct {
		Name string
		links
	}
	model7 struct {
		Name string
		links
	}
	model8 struct {
		Name string
		links
	}
	model9 struct {
		Name string
		links
	}
	model10 struct {
		Name string
		links
	}
	model11 struct {
		Name string
		links
	}
	model12 struct {
		Name string
		links
	}
	links struct {
		M1  *model1  `json:",omitempty"`
		M2  *model2  `json:",omitempty"`
		M3  *model3  `json:",omitempty"`
		M4  *model4  `json:",omitempty"`
		M5  *model5  `json:",omitempty"`
		M6  *model6  `json:",omitempty"`
		M7  *model7  `json:",omitempty"`
		M8  *model8  `json:",omitempty"`
		M9  *model9  `json:",omitempty"`
		M10 *model10 `json:",omitempty"`
		M11 *model11 `json:",omitempty"`
		M12 *model12 `json:",omitempty"`
	}
)

func BenchmarkLinkedTypes(b *testing.B) {
	var base baseline
	ada := model1{Name: "Ada"}
	base.run(b, "database.Put", func() error {
		database.Put(profileKey(), ada)
		return nil
	})
	base.run(b, "database.Decode", func() error {
		_, err := database.Decode[model1](database.Item[json.RawMessage]{Data: json.RawMessage(`{"Name":"Ada"}`)})
		return err
	})
}

// Every line is edited, and has an attribute that the type doesn't know.
func BenchmarkModifyLines(b *testing.B) {
	type cart struct {
		Lines []struct {
			Name     string
			Quantity int
		}
	}
	for _, count := range []int{500, 5000} {
		server := terrascaletest.InMemory()
		seed := server.Seed()
		db, err := database.New(seed.APIKey, seed.DatabaseID, server.Options()...)
		require.NoError(b, err)
		var lines []any
		for i := range count {
			lines = append(lines, map[string]any{"Name": fmt.Sprint("line ", i), "Quantity": i % 5, "Price": i})
		}
		_, err = database.Items[any](db).Put(b.Context(), profileKey(), map[string]any{"Lines": lines})
		require.NoError(b, err)
		new(baseline).run(b, fmt.Sprint(count), func() error {
			_, err := database.Items[cart](db).Modify(b.Context(), profileKey(), "version", func(c *cart, _ bool) error {
				for i := range c.Lines {
					c.Lines[i].Quantity++
				}
				return nil
			})
			return err
		})
	}
}

// A type with UnknownFields should take no longer than one without. The names are short, so
// that 10,000 lines fit in an item.
func BenchmarkUnknownFields(b *testing.B) {
	type plainLine struct {
		Name     string `json:"n"`
		Quantity int    `json:"q"`
	}
	type carrierLine struct {
		database.UnknownFields
		Name     string `json:"n"`
		Quantity int    `json:"q"`
	}
	for _, count := range []int{1000, 10_000} {
		for _, c := range []struct {
			name string
			step int
		}{{"all", 1}, {"one", count}} {
			name := fmt.Sprint(count, "/edit=", c.name)
			var base baseline
			base.run(b, name+"/without", editLines(b, count, c.step, func(line *plainLine) { line.Quantity++ }))
			base.run(b, name+"/with", editLines(b, count, c.step, func(line *carrierLine) { line.Quantity++ }))
		}
	}
}

// editLines stores count lines with an unknown attribute, and returns a call that edits every step-th.
func editLines[Line any](b *testing.B, count, step int, edit func(*Line)) func() error {
	type cart struct{ Lines []Line }
	server := terrascaletest.InMemory()
	b.Cleanup(server.Close)
	seed := server.Seed()
	db, err := database.New(seed.APIKey, seed.DatabaseID, server.Options()...)
	require.NoError(b, err)
	var lines []any
	for i := range count {
		lines = append(lines, map[string]any{"n": fmt.Sprint("l", i), "q": i % 5, "p": i})
	}
	_, err = database.Items[any](db).Put(b.Context(), profileKey(), map[string]any{"Lines": lines})
	require.NoError(b, err)
	return func() error {
		_, err := database.Items[cart](db).Modify(b.Context(), profileKey(), "version", func(c *cart, _ bool) error {
			for i := 0; i < len(c.Lines); i += step {
				edit(&c.Lines[i])
			}
			return nil
		})
		return err
	}
}
