#include "origin/survey.h"

#include "base/text.h"
#include "origin/measure.h"

#include <inttypes.h>
#include <stdio.h>

void survey_free(struct survey *survey)
{
    free(TAKE(survey->url));
    probe_free(&survey->probe);
    bytes_free(&survey->sums);
}

/* Leaves survey->version zeroed unless the server's word on it would be enough. */
static int recall(struct survey *survey, struct error *err)
{
    struct remote *remote = survey->remote;
    struct version *version = &survey->version;
    if (!survey->known || !version_parse(survey->known->version, version)) {
        *version = (struct version){0};
        return 0;
    }
    if (!version->by_sums)
        return 0;
    AUTO_FREE char *key = tree_key(&remote->tree, survey->path, survey->known->version);
    if (!key)
        return fail_memory(err);
    int result =
        sums_load(&remote->sums, remote->client.context->keeper, key, version, &survey->sums, err);
    if (result || remote->weak_tags_lie)
        version->etag[0] = '\0';
    return result == -ESTALE ? 0 : result;
}

/* If-Modified-Since is not used: it calls a file unchanged that an older one has replaced. */
static int probe_known(struct survey *survey, struct error *err)
{
    const struct version *version = &survey->version;
    struct probe *probe = &survey->probe;
    int result = probe_url(survey->remote, survey->url, version->etag, probe, err);
    if (result || probe->response.status != 304)
        return result;
    if (version_judge(version, &probe->response) != VERDICT_CHANGED)
        return TREE_UNCHANGED;
    return probe_url(survey->remote, survey->url, "", probe, err);
}

int survey_ask(struct survey *survey, struct error *err)
{
    struct remote *remote = survey->remote;
    int result = recall(survey, err);
    if (!result)
        result = remote->locate(remote, survey->path, false, &survey->url, err);
    if (!result)
        result = probe_known(survey, err);
    if ((result != -ENOENT && result != -EACCES) || !survey->known || !survey->url)
        return result;

    AUTO_FREE char *moved = NULL;
    struct error trouble;
    if (remote->locate(remote, survey->path, true, &moved, &trouble) < 0)
        return error_copy(err, &trouble);
    if (strcmp(moved, survey->url) == 0)
        return result;
    free(survey->url);
    survey->url = TAKE(moved);
    return probe_known(survey, err);
}

/* Whether the file could change again and keep its Last-Modified. */
static bool is_young(const struct response *response)
{
    int64_t now = response->date ? response->date : clock_wall() / SECOND;
    return response->modified == now || response->modified == now + 1;
}

/* nginx makes its "strong" ETag of the size and the second of the last change. */
static bool etag_tells_more(const struct response *response)
{
    char dated[32];
    snprintf(dated, sizeof dated, "\"%" PRIx64 "-", (uint64_t)response->modified);
    return etag_is_strong(response->etag) && !text_starts_with(response->etag, dated);
}

static bool is_vouched_for(const struct response *response)
{
    return etag_tells_more(response) || (response->modified && !is_young(response));
}

/* A *.gz with a Content-Encoding is either labelled as what it is, or compressed once more. */
static int decide_encoding(struct survey *survey, bool *keep, struct error *err)
{
    struct remote *remote = survey->remote;
    const char *name = survey->path[0] ? survey->path : remote->tree.name;
    *keep = remote->verbatim;
    if (*keep || !survey->probe.response.encoded || !name_is_gzip(name))
        return 0;
    transfer_close(&survey->probe.body);
    const struct request request = {.method = "GET", .url = survey->url, .decode = true};
    struct patience patience = client_patience(&remote->client);
    AUTO_TRANSFER struct transfer *body = NULL;
    int result = client_send(&remote->client, &request, &patience, &body, err);
    if (!result && body->response.status != 200)
        result = client_refusal(&remote->client, body, err);
    unsigned char magic[3] = {0};
    for (size_t at = 0, length = 1; !result && length && at < sizeof magic; at += length) {
        length = sizeof magic - at;
        result = transfer_read(body, magic + at, &length, &patience, err);
    }
    *keep = memcmp(magic, "\x1f\x8b\x08", sizeof magic) != 0;
    return result == TRY_AGAIN ? -EIO : result;
}

static uint64_t exact_size(const struct probe *probe, bool keep_encoding)
{
    return probe->response.encoded && !keep_encoding ? SIZE_UNKNOWN : probe->size;
}

static int describe(const struct survey *survey, bool keep_encoding, bool with_version,
                    struct item *out, struct error *err)
{
    const struct probe *probe = &survey->probe;
    struct version version;
    version_init(&version, probe->size, probe->response.etag, probe->response.modified);
    version.keep_encoding = keep_encoding;
    AUTO_FREE char *text = version_format(&version);
    if (!text)
        return fail_memory(err);
    if (survey->known && survey->known->version && strcmp(text, survey->known->version) == 0)
        return TREE_UNCHANGED;
    *out = (struct item){
        .version = with_version ? TAKE(text) : NULL,
        .size = probe->size,
        .mtime.tv_sec = probe->response.modified,
        .mode = REMOTE_FILE,
    };
    return 0;
}

static int download(struct survey *survey, bool keep_encoding, struct item *out, struct error *err)
{
    const struct response *response = &survey->probe.response;
    const struct item *known = survey->known;
    /* Only the length is missing, and the date says that it is the file that we measured. */
    if (survey->sums.length && !response->etag[0] && survey->version.modified &&
        response->modified == survey->version.modified && !survey->remote->weak_tags_lie)
        return TREE_UNCHANGED;
    const struct measurement job = {
        .path = survey->path,
        .url = survey->url,
        .keep_encoding = keep_encoding,
        .settled = is_young(response) ? 0 : response->modified,
        .known = known,
        .known_sums = &survey->sums,
        .body = &survey->probe.body,
    };
    return measure(survey->remote, &job, out, err);
}

int survey_conclude(struct survey *survey, struct item *out, struct error *err)
{
    struct probe *probe = &survey->probe;
    bool keep = false;
    int result = decide_encoding(survey, &keep, err);
    if (result)
        return result;
    bool sized = exact_size(probe, keep) != SIZE_UNKNOWN;
    if (sized && (probe->size == 0 || is_vouched_for(&probe->response)))
        return describe(survey, keep, true, out, err);
    if (sized && survey->known && survey->known->size == SIZE_UNKNOWN)
        return describe(survey, keep, false, out, err);

    /* A second later, that date does tell versions apart. */
    if (sized && is_young(&probe->response) && !survey->version.by_sums) {
        transfer_close(&probe->body);
        result = cancel_sleep(SECOND, err);
        if (!result)
            result = probe_url(survey->remote, survey->url, "", probe, err);
        if (result)
            return result;
        if (exact_size(probe, keep) != SIZE_UNKNOWN && is_vouched_for(&probe->response))
            return describe(survey, keep, true, out, err);
    }
    return download(survey, keep, out, err);
}
