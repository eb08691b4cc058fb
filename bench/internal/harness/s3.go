package harness

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"time"
)

// Distance is how long [Run.WithS3] can hold up each request.
const Distance = 30 * time.Millisecond

// WithS3 points this process and its children at an S3 server on loopback, which has
// the bucket "graphs", while use runs. Once use has called moveAway, a proxy holds up
// each request for [Distance].
func (r *Run) WithS3(ctx context.Context, use func(moveAway func()) error) error {
	address, stop, err := startS3(ctx, filepath.Join(r.Dir, "s3"))
	if err != nil {
		return err
	}
	defer stop()
	var delay atomic.Int64
	forward := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address})
	forward.Transport = &http.Transport{MaxIdleConnsPerHost: 64}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(time.Duration(delay.Load()))
		forward.ServeHTTP(w, r)
	}))
	defer proxy.Close()
	none := filepath.Join(r.Dir, "none")
	for name, value := range map[string]string{
		"AWS_ENDPOINT_URL_S3": proxy.URL, "AWS_ENDPOINT_URL": proxy.URL, "AWS_ENDPOINT": proxy.URL,
		"AWS_ALLOW_HTTP": "true", "AWS_S3_FORCE_PATH_STYLE": "true", "AWS_REGION": "us-east-1",
		"AWS_ACCESS_KEY_ID": "access", "AWS_SECRET_ACCESS_KEY": "secret", "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_CONFIG_FILE": none, "AWS_SHARED_CREDENTIALS_FILE": none, "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1",
	} {
		if err := os.Setenv(name, value); err != nil {
			return err
		}
	}
	return use(func() { delay.Store(int64(Distance)) })
}

// startS3 runs the versitygw that OMNIGRAPH_S3_SERVER names, with the bucket "graphs".
func startS3(ctx context.Context, dir string) (address string, stop func(), _ error) {
	binary := os.Getenv("OMNIGRAPH_S3_SERVER")
	if binary == "" {
		return "", nil, errors.New("OMNIGRAPH_S3_SERVER is not set: run `make bench`, which installs one")
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	address = free.Addr().String()
	if err := errors.Join(free.Close(), os.MkdirAll(filepath.Join(dir, "graphs"), 0o755)); err != nil {
		return "", nil, err
	}
	ctx, kill := context.WithCancel(ctx)
	server := exec.CommandContext(ctx, binary, "--access", "access", "--secret", "secret", "--port", address, "--keep-alive", "--quiet", "posix", dir)
	stop = func() {
		kill()
		_ = server.Wait() // it was killed
	}
	err = server.Start()
	for tries := 0; err == nil; tries++ {
		time.Sleep(50 * time.Millisecond)
		if conn, refused := net.Dial("tcp", address); refused == nil {
			return address, stop, conn.Close()
		} else if tries == 400 {
			err = fmt.Errorf("%s did not start: %w", binary, refused)
		}
	}
	stop()
	return "", nil, err
}
