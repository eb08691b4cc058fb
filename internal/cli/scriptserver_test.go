package cli

import (
	"bufio"
	"os"
	"os/exec"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"
)

// serveInScript runs `omnigraph serve ARGS` on a free port until the script ends,
// with the script's tokens.json, and sets $URL. It adds the server to the settings as "works".
func serveInScript(ts *testscript.TestScript, _ bool, args []string) {
	cmd := exec.Command("omnigraph", append([]string{"serve", "--bind", "127.0.0.1:0"}, args...)...)
	var log strings.Builder
	cmd.Dir, cmd.Stderr, cmd.Env = ts.MkAbs("."), &log, []string{tokensFileVariable + "=tokens.json", "OMNIGRAPH_HOME=" + ts.Getenv("OMNIGRAPH_HOME")}
	out, err := cmd.StdoutPipe()
	ts.Check(err)
	ts.Check(cmd.Start())
	url, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		ts.Fatalf("the server ended with %v: %s", cmd.Wait(), &log)
	}
	ts.Defer(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	ts.Setenv("URL", strings.TrimSpace(url))
	const settings = "home/config.yaml"
	ts.Check(os.WriteFile(ts.MkAbs(settings), []byte(ts.ReadFile(settings)+"servers:\n  works:\n    url: "+url), 0o666))
}
