// Package s3 is an [objstore.Store] in Amazon S3 or a compatible service.
// Importing it, even blank, lets [objstore.Open] take s3://bucket/prefix.
//
// Commits rest on conditional puts (If-None-Match: *). A service that ignored
// the condition would let writers overwrite each other silently, so a handle
// tests it before its first write and refuses to write if it fails. Reading
// needs no such support and no right to write.
//
// Requests that fail in transit, stall or are throttled are retried.
package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"

	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func init() {
	objstore.Register("s3", func(ctx context.Context, uri string) (objstore.Store, error) {
		return Open(ctx, uri, nil)
	})
}

// Options overrides the environment. A zero field takes its value from the
// variable named beside it, or from the AWS SDK's usual files and roles.
type Options struct {
	// Endpoint is the URL of a service other than Amazon's (AWS_ENDPOINT_URL_S3,
	// AWS_ENDPOINT_URL). The bucket then goes in the path, not the host name,
	// unless AWS_S3_FORCE_PATH_STYLE is false.
	Endpoint string
	// AllowHTTP permits an Endpoint without TLS (AWS_ALLOW_HTTP).
	AllowHTTP bool
	// Region is the bucket's region (AWS_REGION, or else us-east-1).
	Region string
	// AccessKeyID, SecretAccessKey and SessionToken are fixed credentials
	// (AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN).
	AccessKeyID, SecretAccessKey, SessionToken string
	// MaxAttempts is how often a request is tried (AWS_MAX_ATTEMPTS, or else 10).
	MaxAttempts int
	// Timeout is how long the service may stay silent before an attempt is
	// given up (30 seconds). An upload gets more, in proportion to its size.
	Timeout time.Duration

	_ [0]func() // not comparable, so that it can gain a field of any type
}

const (
	defaultRegion   = "us-east-1"
	defaultAttempts = 10
	defaultTimeout  = 30 * time.Second
	// idleConnections keeps a parallel scan from reconnecting at every step.
	idleConnections = 64
)

type store struct {
	client   *awss3.Client
	uri      string
	bucket   string
	prefix   string // empty, or ends in a slash
	attempts int
	probe    probe
}

// Open returns the store at s3://bucket or s3://bucket/prefix, with no request
// to the service. opts may be nil.
func Open(ctx context.Context, uri string, opts *Options) (objstore.Store, error) {
	s, err := parse(uri)
	if err != nil {
		return nil, err
	}
	if err := s.connect(ctx, *cmp.Or(opts, &Options{})); err != nil {
		return nil, fmt.Errorf("open %s: %w", s.uri, err)
	}
	return s, nil
}

func parse(uri string) (*store, error) {
	scheme, rest, _ := strings.Cut(uri, "://")
	bucket, dir, _ := strings.Cut(rest, "/")
	switch {
	case strings.Contains(bucket, "@"):
		// The URL may hold a secret, so it is not repeated.
		return nil, fmt.Errorf("an %s:// URL takes no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY", scheme)
	case !strings.EqualFold(scheme, "s3") || bucket == "" || strings.ContainsAny(bucket, ":?# "):
		return nil, fmt.Errorf("open %s: write s3://bucket/prefix, and name any other host in AWS_ENDPOINT_URL_S3", uri)
	case strings.HasSuffix(bucket, "--x-s3"):
		return nil, fmt.Errorf("open %s: a directory bucket does not list keys in order: use a general purpose bucket", uri)
	}
	prefix, err := objkey.Prefix(dir)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", uri, err)
	}
	return &store{
		uri:    strings.TrimSuffix("s3://"+bucket+"/"+prefix, "/"),
		bucket: bucket,
		prefix: prefix,
		probe:  probe{turn: make(chan struct{}, 1)},
	}, nil
}

func (s *store) connect(ctx context.Context, opts Options) error {
	load := []func(*config.LoadOptions) error{
		config.WithRegion(opts.Region),
		config.WithLogger(logging.Nop{}),
		config.WithHTTPClient(awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
			t.MaxIdleConnsPerHost = idleConnections
		})),
	}
	if opts.AccessKeyID != "" {
		fixed := credentials.NewStaticCredentialsProvider(opts.AccessKeyID, opts.SecretAccessKey, opts.SessionToken)
		load = append(load, config.WithCredentialsProvider(fixed))
	}
	cfg, err := config.LoadDefaultConfig(ctx, load...)
	if err != nil {
		return fmt.Errorf("read the AWS configuration: %w", err)
	}
	cfg.Region = cmp.Or(cfg.Region, defaultRegion)
	s.attempts = cmp.Or(opts.MaxAttempts, cfg.RetryMaxAttempts, defaultAttempts)

	var endpoint string
	s.client = awss3.NewFromConfig(cfg, func(o *awss3.Options) {
		// AWS_ENDPOINT is Lance's name for it, which the SDK does not know.
		endpoint = cmp.Or(opts.Endpoint, aws.ToString(o.BaseEndpoint), os.Getenv("AWS_ENDPOINT"))
		if endpoint != "" {
			o.BaseEndpoint = &endpoint
		}
		o.UsePathStyle = envFlag("AWS_S3_FORCE_PATH_STYLE", endpoint != "")
		o.HTTPClient = &watchdog{cfg.HTTPClient, cmp.Or(opts.Timeout, defaultTimeout)}
		// Retries are ours: they must cover bodies, and Create must know of them.
		o.Retryer, o.RetryMaxAttempts = aws.NopRetryer{}, 0
		// Many compatible services refuse the SDK's trailing checksums.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		o.ContinueHeaderThresholdBytes = -1
	})
	return checkEndpoint(endpoint, opts.AllowHTTP || envFlag("AWS_ALLOW_HTTP", false))
}

func checkEndpoint(endpoint string, allowHTTP bool) error {
	if endpoint == "" {
		return nil
	}
	u, err := url.Parse(endpoint)
	switch {
	case err != nil || u.Host == "" || u.User != nil || u.Scheme != "https" && u.Scheme != "http":
		return errors.New("the S3 endpoint is not a URL like https://host:port: correct AWS_ENDPOINT_URL_S3 or AWS_ENDPOINT_URL")
	case u.Scheme == "http" && !allowHTTP:
		return fmt.Errorf("the endpoint %s is not encrypted: use https, or set AWS_ALLOW_HTTP=true", endpoint)
	}
	return nil
}

func envFlag(name string, unset bool) bool {
	switch strings.ToLower(strings.TrimSpace(os.Getenv(name))) {
	case "":
		return unset
	case "1", "true", "yes", "on":
		return true
	}
	return false
}

func (s *store) URI() string { return s.uri }

func (s *store) name(key string) string { return s.uri + "/" + key }

// locate gives key's name in the bucket.
func (s *store) locate(key string) *string { return aws.String(s.prefix + key) }
