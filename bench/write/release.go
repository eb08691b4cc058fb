package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

// loneWriter compares one client's commits, each of a node and an edge, with those
// of the binary that OMNIGRAPH_EARLIER names. Both are servers on this disk.
func loneWriter(ctx context.Context, r *harness.Run) error {
	earlier := os.Getenv("OMNIGRAPH_EARLIER")
	if earlier == "" || r.Binary == "" {
		return nil
	}
	var urls [2]string
	for i, binary := range []string{r.Binary, earlier} {
		url, stop, err := serve(ctx, binary, filepath.Join(r.Dir, fmt.Sprint("lone", i)))
		if err != nil {
			return err
		}
		defer stop()
		urls[i] = url
	}
	// They take turns, so that the machine's moods fall on both alike.
	const turn = 50
	var took [2]time.Duration
	commits := harness.Pick(r, 500, 3000, 10_000)
	for done := turn; done <= commits; done += turn {
		for i, url := range urls {
			began := time.Now()
			for n := done - turn; n < done; n++ {
				if err := insertLinked(ctx, url, n); err != nil {
					return err
				}
			}
			took[i] += time.Since(began)
		}
		if done == 500 || done == commits {
			r.Report(harness.Row{
				Case: fmt.Sprintf("a lone writer's first %d commits of a node and an edge, through HTTP", done), Unit: "/s", HigherIsBetter: true, Target: 1.5,
				Ours: float64(done) / took[0].Seconds(), PeerName: "earlier release", Peer: float64(done) / took[1].Seconds(),
			})
		}
	}
	return nil
}

// serve makes a graph and starts a server of it.
func serve(ctx context.Context, binary, dir string) (url string, stop func(), _ error) {
	if err := os.WriteFile(dir+".pg", []byte(schema), 0o666); err != nil {
		return "", nil, err
	}
	if _, err := harness.Exec(ctx, binary, "init", "--schema", dir+".pg", dir); err != nil {
		return "", nil, err
	}
	cmd := exec.CommandContext(ctx, binary, "serve", "--store", dir, "--unauthenticated", "--bind", "127.0.0.1:0", "--log-level", "error")
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return "", nil, err
	}
	stop = func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait() // it was killed
	}
	if url, err = bufio.NewReader(out).ReadString('\n'); err != nil {
		stop()
		return "", nil, fmt.Errorf("start %s: %w", binary, err)
	}
	return strings.TrimSpace(url), stop, nil
}

func insertLinked(ctx context.Context, url string, n int) error {
	body := fmt.Sprintf(`{"query":"query q($c: String) { insert Part { code: $c, grams: 1 } insert Fits { from: $c, to: \"p0\" } }","params":{"c":"p%d"}}`, n)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, url+"/graphs/default/mutate", strings.NewReader(body))
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	if err == nil && !strings.Contains(string(answer), `"affected_edges":1`) {
		err = fmt.Errorf("%s answered %s: %s", url, response.Status, answer)
	}
	return err
}
