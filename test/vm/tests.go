package vm

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"example.com/nfcsec/test/vm/guest"
)

// Tests says how to run the tests of the package in the current folder in a guest.
type Tests struct {
	// Tags are the build tags of the test program.
	Tags string
	// Modules are there for [guest.Load]. None is loaded at the start.
	Modules []string
	// Programs are the packages to build into /bin, which $NFCSEC_BIN names.
	Programs []string
	// Add, if set, adds further files.
	Add func(context.Context, *Initramfs) error
}

// RunTests is for TestMain, where [guest.Inside] is false. It builds the tests
// again, runs them in a guest on virtual time, and returns their exit status.
// The flags that select tests and their output are passed on; -timeout is kept,
// and counts the host's time.
func RunTests(tests Tests) int {
	flag.Parse()
	ctx := context.Background()
	if limit := flag.Lookup("test.timeout").Value.(flag.Getter).Get().(time.Duration); limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	status, console, err := tests.run(ctx)
	if err != nil {
		fmt.Fprintln(os.Stderr, "vm:", err)
		status = 1
	}
	if status != 0 && console != "" {
		lines := strings.SplitAfter(console, "\n")
		fmt.Fprint(os.Stderr, "vm: the end of the kernel's log:\n", strings.Join(lines[max(0, len(lines)-80):], ""))
	}
	return status
}

func (tests Tests) run(ctx context.Context) (status int, console string, err error) {
	kernel, err := FetchKernel(ctx)
	if err != nil {
		return 0, "", err
	}
	var root Initramfs
	if err := root.AddModules(ctx, kernel, tests.Modules...); err != nil {
		return 0, "", err
	}
	if err := root.AddProgram(ctx, "/bin/tests", "test", "-c", "-vet=off", "-tags", tests.Tags, "."); err != nil {
		return 0, "", err
	}
	for _, program := range tests.Programs {
		if err := root.AddProgram(ctx, "/bin/"+path.Base(program), "build", program); err != nil {
			return 0, "", err
		}
	}
	if tests.Add != nil {
		if err := tests.Add(ctx, &root); err != nil {
			return 0, "", err
		}
	}
	plan := guest.Plan{Command: []string{"/bin/tests"}, Env: []string{"NFCSEC_BIN=/bin"}}
	passed := []string{"test.run", "test.skip", "test.v", "test.count", "test.short", "test.failfast", "test.bench", "test.benchtime"}
	flag.Visit(func(f *flag.Flag) {
		if slices.Contains(passed, f.Name) {
			plan.Command = append(plan.Command, "-"+f.Name+"="+f.Value.String())
		}
	})
	return Machine{Kernel: kernel, Root: &root, Plan: plan, VirtualTime: true, Output: os.Stdout}.Run(ctx)
}
