// Command dist builds the release archives, one static binary in each, and their checksums.
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"cmp"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const everyPlatform = "linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64 freebsd/amd64 freebsd/arm64"

func main() {
	version := flag.String("version", "", "the version in the archives' names")
	out := flag.String("out", "dist", "the folder for the archives")
	platforms := flag.String("platforms", everyPlatform, "OS/ARCH pairs")
	flag.Parse()
	if err := run(cmp.Or(*version, "dev"), *out, strings.Fields(*platforms)); err != nil {
		log.Fatal(err)
	}
}

func run(version, out string, platforms []string) error {
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, platform := range platforms {
		system, arch, _ := strings.Cut(platform, "/")
		name, archive, err := pack(fmt.Sprintf("omnigraph-%s-%s-%s", version, system, arch), system, arch)
		if err == nil {
			err = os.WriteFile(filepath.Join(out, name), archive, 0o644)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(archive), name)
		fmt.Println(filepath.Join(out, name))
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums.Bytes(), 0o644)
}

// pack builds one platform's folder and returns it as an archive.
func pack(folder, system, arch string) (name string, archive []byte, _ error) {
	stage, err := os.MkdirTemp("", "omnigraph-dist-")
	if err != nil {
		return "", nil, err
	}
	defer os.RemoveAll(stage)
	dir := filepath.Join(stage, folder)
	build := exec.Command("go", "build", "-trimpath", "-ldflags=-s -w", "-o", dir+string(filepath.Separator), "./cmd/omnigraph")
	build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch), os.Stderr
	if err := build.Run(); err != nil {
		return "", nil, err
	}
	for _, file := range []string{"LICENSE", "README.md"} {
		text, err := os.ReadFile(file)
		if err := errors.Join(err, os.WriteFile(filepath.Join(dir, file), text, 0o644)); err != nil {
			return "", nil, err
		}
	}
	for _, tree := range []string{"docs", "examples"} {
		if err := os.CopyFS(filepath.Join(dir, tree), os.DirFS(tree)); err != nil {
			return "", nil, err
		}
	}
	return compress(folder, system, os.DirFS(stage))
}

func compress(folder, system string, files fs.FS) (string, []byte, error) {
	var archive bytes.Buffer
	if system == "windows" {
		w := zip.NewWriter(&archive)
		err := errors.Join(w.AddFS(files), w.Close())
		return folder + ".zip", archive.Bytes(), err
	}
	zipped := gzip.NewWriter(&archive)
	w := tar.NewWriter(zipped)
	err := errors.Join(w.AddFS(files), w.Close(), zipped.Close())
	return folder + ".tar.gz", archive.Bytes(), err
}
