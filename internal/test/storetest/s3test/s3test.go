// Package s3test runs a real S3 server, versitygw, on loopback for one test.
// It is apart from storetest so that only its users link the AWS SDK.
package s3test

import (
	"bytes"
	"context"
	"crypto/rand"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/objstore/s3"
)

// Bucket is the one bucket of every server.
const Bucket = "graphs"

const (
	accessKey = "test-access"
	secretKey = "test-secret"
	region    = "us-east-1"
	startWait = time.Minute
)

// Server is a running server with an empty bucket.
type Server struct {
	// Endpoint is the server's http:// URL.
	Endpoint string
	// URI is a prefix in the bucket, and Store a handle on it.
	URI   string
	Store objstore.Store
	// Env, appended to os.Environ, points a child process (ours, pylance or the
	// reference) at this server and at nothing else.
	Env []string
}

// Start runs the versitygw binary that OMNIGRAPH_S3_SERVER names until the test
// ends. It skips the test if that is not set.
func Start(t testing.TB) *Server {
	t.Helper()
	binary := os.Getenv("OMNIGRAPH_S3_SERVER")
	if binary == "" {
		t.Skip("OMNIGRAPH_S3_SERVER is not set")
	}
	dir := t.TempDir()
	if err := os.Mkdir(filepath.Join(dir, Bucket), 0o777); err != nil {
		t.Fatal(err)
	}
	// Somebody may take the free port before the server binds it.
	var output string
	for range 3 {
		endpoint := "http://" + freeAddress(t)
		var ok bool
		if output, ok = run(t, binary, dir, endpoint); ok {
			return At(t, endpoint)
		}
	}
	t.Fatalf("%s did not start:\n%s", binary, output)
	return nil
}

// At describes a server of the test's own that is listening at endpoint.
func At(t testing.TB, endpoint string) *Server {
	t.Helper()
	none := filepath.Join(t.TempDir(), "none")
	s := &Server{Endpoint: endpoint, URI: "s3://" + Bucket + "/test", Env: []string{
		"AWS_ENDPOINT_URL_S3=" + endpoint,
		"AWS_ENDPOINT_URL=" + endpoint,
		"AWS_ENDPOINT=" + endpoint,
		"AWS_ALLOW_HTTP=true",
		"AWS_S3_FORCE_PATH_STYLE=true",
		"AWS_REGION=" + region,
		"AWS_ACCESS_KEY_ID=" + accessKey,
		"AWS_SECRET_ACCESS_KEY=" + secretKey,
		"AWS_EC2_METADATA_DISABLED=true",
		"AWS_CONFIG_FILE=" + none,
		"AWS_SHARED_CREDENTIALS_FILE=" + none,
		"NO_PROXY=127.0.0.1",
		"no_proxy=127.0.0.1",
	}}
	s.Store = s.Open(t, s.URI)
	return s
}

// Options reaches the server whatever the environment says.
func (s *Server) Options() *s3.Options {
	return &s3.Options{Endpoint: s.Endpoint, AllowHTTP: true, Region: region, AccessKeyID: accessKey, SecretAccessKey: secretKey}
}

// Open returns a new handle on an s3:// URI of the server.
func (s *Server) Open(t testing.TB, uri string) objstore.Store {
	t.Helper()
	store, err := s3.Open(t.Context(), uri, s.Options())
	if err != nil {
		t.Fatal(err)
	}
	return store
}

// Setenv applies Env to this process until the test ends, so that
// [objstore.Open] reaches the server.
func (s *Server) Setenv(t testing.TB) {
	for _, pair := range s.Env {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
}

func freeAddress(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	return listener.Addr().String()
}

// run starts the server and waits until it answers, or else returns its output.
func run(t testing.TB, binary, dir, endpoint string) (output string, ok bool) {
	health := "/health-" + rand.Text() // only this server answers it
	ctx, kill := context.WithCancel(context.Background())
	cmd := exec.CommandContext(ctx, binary, "--access", accessKey, "--secret", secretKey, "--region", region,
		"--port", strings.TrimPrefix(endpoint, "http://"), "--health", health, "--keep-alive", "--quiet", "posix", dir)
	var log bytes.Buffer
	cmd.Stdout, cmd.Stderr = &log, &log
	dieWithParent(cmd)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		if err := cmd.Run(); err != nil {
			log.WriteString(err.Error())
		}
	}()
	stop := func() { kill(); <-ended }
	t.Cleanup(stop)

	client := &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	for deadline := time.Now().Add(startWait); time.Now().Before(deadline); {
		select {
		case <-ended:
			return log.String(), false
		case <-time.After(20 * time.Millisecond):
		}
		if resp, err := client.Get(endpoint + health); err == nil {
			_ = resp.Body.Close()
			if resp.StatusCode == http.StatusOK {
				return "", true
			}
		}
	}
	stop()
	return log.String(), false
}
