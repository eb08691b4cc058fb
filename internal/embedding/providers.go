package embedding

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

type openAIVector struct {
	Index     *int      `json:"index"`
	Embedding []float32 `json:"embedding"`
}

// openAI speaks POST {base}/embeddings, which knows no roles.
func openAI(ctx context.Context, c *client, texts []string, dim int, role Role) ([][]float32, error) {
	request := struct {
		Model      string   `json:"model"`
		Input      []string `json:"input"`
		Dimensions int      `json:"dimensions,omitempty"`
	}{Model: c.cfg.Model, Input: texts}
	var answer struct {
		Data []openAIVector `json:"data"`
	}
	call := call{path: "/embeddings", keyHeader: "Authorization", keyPrefix: "Bearer ", numbers: len(texts) * dim, role: role}

	// A model of one fixed size may refuse to be told it, even the right one.
	if _, fixed := c.fixedSizes.Load(dim); !fixed {
		request.Dimensions = dim
	}
	err := c.post(ctx, call, request, &answer)
	if request.Dimensions != 0 && refusesDimensions(err) {
		request.Dimensions = 0
		if err = c.post(ctx, call, request, &answer); err == nil {
			c.fixedSizes.Store(dim, true)
		}
	}
	if err != nil {
		return nil, err
	}

	vectors := make([][]float32, len(answer.Data))
	numbered := slices.ContainsFunc(answer.Data, func(v openAIVector) bool { return v.Index != nil })
	for at, item := range answer.Data {
		// Some servers number none, and Gemini's leaves out a 0.
		if item.Index != nil {
			at = *item.Index
		} else if numbered {
			at = 0
		}
		if at < 0 || at >= len(vectors) || vectors[at] != nil {
			return nil, fmt.Errorf("the provider numbered its %d vectors wrongly, so they cannot be matched to their texts", len(vectors))
		}
		vectors[at] = item.Embedding
	}
	return vectors, nil
}

func refusesDimensions(err error) bool {
	f, ok := errors.AsType[*failure](err)
	return ok && (f.status == http.StatusBadRequest || f.status == http.StatusUnprocessableEntity) &&
		strings.Contains(strings.ToLower(f.message), "dimensions")
}

type geminiPart struct {
	Text string `json:"text"`
}

type geminiRequest struct {
	Model   string `json:"model"`
	Content struct {
		Parts []geminiPart `json:"parts"`
	} `json:"content"`
	TaskType   string `json:"taskType"`
	Dimensions int    `json:"outputDimensionality"`
}

type geminiVector struct {
	Values []float32 `json:"values"`
}

// gemini speaks models.embedContent, and models.batchEmbedContents for several
// texts. Each text is a request of its own: the parts of one are embedded together.
func gemini(ctx context.Context, c *client, texts []string, dim int, role Role) ([][]float32, error) {
	model := strings.TrimPrefix(c.cfg.Model, "models/")
	task := "RETRIEVAL_DOCUMENT"
	if role == Query {
		task = "RETRIEVAL_QUERY"
	}
	requests := make([]geminiRequest, len(texts))
	for i, text := range texts {
		requests[i] = geminiRequest{Model: "models/" + model, TaskType: task, Dimensions: dim}
		requests[i].Content.Parts = []geminiPart{{text}}
	}
	var answer struct {
		Embedding  geminiVector   `json:"embedding"`
		Embeddings []geminiVector `json:"embeddings"`
	}
	call := call{path: "/models/" + url.PathEscape(model), keyHeader: "X-Goog-Api-Key", numbers: len(texts) * dim, role: role}

	if len(texts) == 1 {
		call.path += ":embedContent"
		err := c.post(ctx, call, requests[0], &answer)
		return [][]float32{answer.Embedding.Values}, err
	}
	call.path += ":batchEmbedContents"
	err := c.post(ctx, call, map[string]any{"requests": requests}, &answer)
	vectors := make([][]float32, len(answer.Embeddings))
	for i, vector := range answer.Embeddings {
		vectors[i] = vector.Values
	}
	return vectors, err
}
