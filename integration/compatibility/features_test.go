package compatibility_test

import (
	"cmp"
	"fmt"
	"go/token"
	"go/types"
	"slices"
	"strings"
)

// The usual tool, golang.org/x/exp/cmd/apidiff, takes a type that has moved to another
// package for a break even if an alias stands in its place. So the API is listed here.

const module = "github.com/vouch/vouch/"

// lostFeatures returns those of a release's features that the packages lack.
func lostFeatures(released []string, packages []*types.Package) []string {
	today := listAPI(packages, released)
	return slices.DeleteFunc(slices.Clone(released), func(feature string) bool {
		_, found := slices.BinarySearch(today, feature)
		return found
	})
}

// listAPI returns, in order, all that a program can rely on in the packages. A type
// that one of the released features names goes by that name, wherever it has moved.
func listAPI(packages []*types.Package, released []string) []string {
	l := lister{releasedNames: map[string]string{}}
	var objects []types.Object
	for _, p := range packages {
		for _, name := range p.Scope().Names() {
			if token.IsExported(name) {
				objects = append(objects, p.Scope().Lookup(name))
			}
		}
	}
	for _, object := range objects {
		declares := func(feature string) bool { return strings.HasPrefix(feature, fullName(object)+" type ") }
		if named, ok := types.Unalias(object.Type()).(*types.Named); ok && slices.ContainsFunc(released, declares) {
			l.releasedNames[fullName(named.Obj())] = fullName(object)
		}
	}
	for _, object := range objects {
		l.addObject(object)
	}
	slices.Sort(l.features)
	return l.features
}

func fullName(object types.Object) string {
	if object.Pkg() == nil {
		return object.Name()
	}
	return strings.TrimPrefix(object.Pkg().Path(), module) + "." + object.Name()
}

type lister struct {
	releasedNames map[string]string // by a type's name of today
	features      []string
}

func (l *lister) add(words ...string) { l.features = append(l.features, strings.Join(words, " ")) }

func (l *lister) addObject(object types.Object) {
	name := fullName(object)
	switch object := object.(type) {
	case *types.Const:
		l.add(name, "const", l.describe(object.Type()), "=", object.Val().ExactString())
	case *types.Var:
		l.add(name, "var", l.describe(object.Type()))
	case *types.Func:
		l.add(name, l.describe(object.Type()))
	case *types.TypeName:
		l.addType(name, types.Unalias(object.Type()))
	}
}

func (l *lister) addType(name string, t types.Type) {
	if structure, ok := t.Underlying().(*types.Struct); ok {
		l.add(name, "type", "struct")
		for field := range structure.Fields() {
			if field.Exported() {
				l.add(name+"."+field.Name(), "field", l.describe(field.Type()))
			}
		}
	} else {
		l.add(name, "type", l.describe(t.Underlying()))
	}
	if types.Comparable(t) {
		l.add(name, "comparable")
	}
	for kind, receiver := range map[string]types.Type{"method": t, "pointer method": types.NewPointer(t)} {
		for method := range types.NewMethodSet(receiver).Methods() {
			if method.Obj().Exported() {
				l.add(name+"."+method.Obj().Name(), kind, l.describe(method.Type()))
			}
		}
	}
}

// describe is like types.TypeString, but sees through aliases, leaves out the names
// of parameters, and gives types their released names.
func (l *lister) describe(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		name := cmp.Or(l.releasedNames[fullName(t.Obj())], fullName(t.Obj()))
		for argument := range t.TypeArgs().Types() {
			name += "[" + l.describe(argument) + "]"
		}
		return name
	case *types.Basic:
		return types.Typ[t.Kind()].Name() // byte is uint8
	case *types.Pointer:
		return "*" + l.describe(t.Elem())
	case *types.Slice:
		return "[]" + l.describe(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), l.describe(t.Elem()))
	case *types.Map:
		return fmt.Sprintf("map[%s]%s", l.describe(t.Key()), l.describe(t.Elem()))
	case *types.Signature:
		parameters := l.describeAll(t.Params())
		if t.Variadic() {
			parameters += "..."
		}
		return fmt.Sprintf("func(%s) (%s)", parameters, l.describeAll(t.Results()))
	case *types.Interface:
		// All the methods make one feature, since a new one breaks other people's types.
		var methods []string
		for method := range t.Methods() {
			methods = append(methods, method.Name()+" "+l.describe(method.Type()))
		}
		return "interface{" + strings.Join(methods, "; ") + "}"
	default:
		return t.String()
	}
}

func (l *lister) describeAll(variables *types.Tuple) string {
	var all []string
	for variable := range variables.Variables() {
		all = append(all, l.describe(variable.Type()))
	}
	return strings.Join(all, ", ")
}
