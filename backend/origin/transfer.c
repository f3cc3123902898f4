#include "origin/transfer.h"

#include "origin/lanes.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/socket.h>

#define RECEIVE_BUFFER (128L * 1024)
#define HEAD_MAX MIB
/* One receive buffer of gzip can expand a thousandfold before libcurl returns. */
#define SPILL_MAX (160 * MIB)
#define DRAIN_MAX (64 * KIB)
#define DRAIN_TIME (50 * MILLISECOND)

struct exchange {
    struct transfer transfer;
    struct lanes *lanes;
    struct lane *lane;
    struct curl_slist *headers;

    const struct iovec *body;
    size_t body_count;
    uint64_t sent;

    size_t head_length;
    bool head_done, done;
    CURLcode outcome; /* once done */
    int trouble;      /* why a callback refused */
    char detail[CURL_ERROR_SIZE];

    uint64_t received;
    char *into; /* the reader's buffer, during a read */
    size_t room;
    struct bytes spill; /* what arrived beyond that */
    size_t spill_read;
};

static size_t on_header(char *data, size_t size, size_t count, void *arg)
{
    struct exchange *exchange = arg;
    struct transfer *transfer = &exchange->transfer;
    size_t length = size * count;
    exchange->head_length += length;
    if (exchange->head_length > HEAD_MAX) {
        exchange->trouble = -EMSGSIZE;
        return 0;
    }
    if (exchange->head_done)
        return length; /* a trailer */
    size_t kept = length;
    while (kept && strchr("\r\n \t", data[kept - 1]))
        kept--;
    AUTO_FREE char *line = strndup(data, kept);
    const char *location = line ? header_value(line, "Location") : NULL;
    if (location) {
        free(transfer->location);
        transfer->location = strdup(location);
    }
    if (!line || (location && !transfer->location)) {
        exchange->trouble = -ENOMEM;
        return 0;
    }
    response_add_line(&transfer->response, line);
    exchange->head_done = kept == 0 && transfer->response.status >= 200;
    return length;
}

static size_t on_body(char *data, size_t size, size_t count, void *arg)
{
    struct exchange *exchange = arg;
    size_t length = size * count, direct = min_u64(length, exchange->room);
    exchange->received += length;
    if (direct) {
        memcpy(exchange->into, data, direct);
        exchange->into += direct;
        exchange->room -= direct;
    }
    if (direct < length)
        bytes_add(&exchange->spill, data + direct, length - direct);
    if (exchange->spill.failed || exchange->spill.length > SPILL_MAX)
        exchange->trouble = exchange->spill.failed ? -ENOMEM : -EMSGSIZE;
    return exchange->trouble ? 0 : length;
}

static size_t on_upload(char *buffer, size_t size, size_t count, void *arg)
{
    struct exchange *exchange = arg;
    if (!exchange->body)
        return CURL_READFUNC_ABORT;
    uint64_t skip = exchange->sent;
    for (size_t i = 0; i < exchange->body_count; skip -= exchange->body[i++].iov_len) {
        if (skip >= exchange->body[i].iov_len)
            continue;
        size_t length = min_u64(size * count, exchange->body[i].iov_len - skip);
        memcpy(buffer, (const char *)exchange->body[i].iov_base + skip, length);
        exchange->sent += length;
        return length;
    }
    return 0;
}

/* libcurl sends again from the start when a kept connection proves dead. */
static int on_rewind(void *arg, curl_off_t offset, int whence)
{
    struct exchange *exchange = arg;
    exchange->sent = (uint64_t)offset;
    return whence == SEEK_SET ? CURL_SEEKFUNC_OK : CURL_SEEKFUNC_CANTSEEK;
}

static curl_socket_t on_socket(void *arg, curlsocktype purpose, struct curl_sockaddr *address)
{
    (void)arg;
    (void)purpose;
    return socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol);
}

#define SET(option, value) (libcurl.easy_setopt(easy, CURLOPT_##option, value) == CURLE_OK)

static bool set_trust(CURL *easy, const char *cacert)
{
    if (cacert)
        return SET(CAINFO, cacert) && SET(CAPATH, NULL);
#if LIBCURL_VERSION_NUM >= 0x075400
    /* Debian keeps the same authorities in a bundle and in a hashed folder. Each lane would parse
     * all of the bundle, but reads just one file of the folder. */
    const char *folder = NULL;
    libcurl.easy_getinfo(easy, CURLINFO_CAPATH, &folder);
    if (folder && strcmp(folder, "/etc/ssl/certs") == 0 && access("/etc/debian_version", F_OK) == 0)
        return SET(CAINFO, NULL);
#endif
    return true;
}

static bool set_method(struct exchange *exchange, const struct transfer_spec *spec)
{
    CURL *easy = exchange->lane->easy;
    if (strcmp(spec->method, "HEAD") == 0)
        return SET(NOBODY, 1L);
    if (!SET(CUSTOMREQUEST, spec->method))
        return false;
    curl_off_t length = 0;
    for (size_t i = 0; i < spec->body_count; i++)
        length += (curl_off_t)spec->body[i].iov_len;
    return !spec->body ||
           (SET(UPLOAD, 1L) && SET(INFILESIZE_LARGE, length) && SET(READFUNCTION, on_upload) &&
            SET(READDATA, exchange) && SET(SEEKFUNCTION, on_rewind) && SET(SEEKDATA, exchange));
}

static bool set_headers(struct exchange *exchange, const char *lines)
{
    AUTO_FREE char *copy = strdup(lines);
    for (char *rest = copy; rest && *rest;) {
        struct curl_slist *longer = libcurl.slist_append(exchange->headers, strsep(&rest, "\n"));
        if (!longer)
            return false;
        exchange->headers = longer;
    }
    CURL *easy = exchange->lane->easy;
    return copy && SET(HTTPHEADER, exchange->headers);
}

static bool configure(struct exchange *exchange, const struct transfer_spec *spec)
{
    CURL *easy = exchange->lane->easy;
#if LIBCURL_VERSION_NUM >= 0x075700
    /* Or giving up would wait for a name server that does not answer. */
    (void)SET(QUICK_EXIT, 1L);
#endif
    return SET(URL, spec->url) && SET(PATH_AS_IS, 1L) && SET(NOSIGNAL, 1L) &&
           SET(USERAGENT, "larder/" LARDER_VERSION) && SET(TCP_KEEPALIVE, 1L) &&
           SET(BUFFERSIZE, RECEIVE_BUFFER) && SET(SUPPRESS_CONNECT_HEADERS, 1L) &&
           SET(ERRORBUFFER, exchange->detail) && SET(OPENSOCKETFUNCTION, on_socket) &&
           SET(HEADERFUNCTION, on_header) && SET(HEADERDATA, exchange) &&
           SET(WRITEFUNCTION, on_body) && SET(WRITEDATA, exchange) &&
           SET(ACCEPT_ENCODING, "identity") && SET(HTTP_CONTENT_DECODING, (long)spec->decode) &&
           SET(USERNAME, spec->user) && SET(PASSWORD, spec->password) &&
           set_trust(easy, spec->cacert) && set_method(exchange, spec) &&
           set_headers(exchange, spec->headers) &&
           libcurl.multi_add_handle(exchange->lane->multi, easy) == CURLM_OK;
}

static bool reused_connection(const struct exchange *exchange)
{
    long connections = 0;
    libcurl.easy_getinfo(exchange->lane->easy, CURLINFO_NUM_CONNECTS, &connections);
    return connections == 0;
}

static int code_of(const struct exchange *exchange)
{
    switch (exchange->outcome) {
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_WEIRD_SERVER_REPLY: /* perhaps a body that the answer before should not have had */
        return reused_connection(exchange) ? TRY_AGAIN : -EIO;
    case CURLE_COULDNT_RESOLVE_PROXY:
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_CONNECT:
    case CURLE_SSL_CONNECT_ERROR:
        return TRY_UNREACHABLE;
    case CURLE_OK: /* but with no whole head */
    case CURLE_PARTIAL_FILE:
    case CURLE_GOT_NOTHING:
    case CURLE_SEND_ERROR:
    case CURLE_RECV_ERROR:
    case CURLE_OPERATION_TIMEDOUT:
    case CURLE_HTTP2:
    case CURLE_HTTP2_STREAM:
        return TRY_AGAIN;
    default:
        return -EIO;
    }
}

static int describe_failure(const struct exchange *exchange, struct error *err)
{
    if (exchange->trouble == -ENOMEM || exchange->outcome == CURLE_OUT_OF_MEMORY)
        return fail_memory(err);
    /* libcurl quotes a proxy's URL, password and all, when it cannot use it. */
    const char *cause = exchange->detail;
    if (!cause[0] || strchr(cause, '@') || strstr(cause, "://"))
        cause = libcurl.easy_strerror(exchange->outcome ? exchange->outcome : CURLE_GOT_NOTHING);
    if (exchange->trouble)
        cause = "the answer has too many headers, or expands too fast";
    bool distrusted = exchange->outcome == CURLE_PEER_FAILED_VERIFICATION;
    return fail_as(err, ERROR_SOURCE, code_of(exchange), "%s%s", cause,
                   distrusted ? " (name a private authority with --cacert)" : "");
}

/* Lets libcurl do what it can. If that moves nothing, waits a moment for the network. */
static int step(struct exchange *exchange, struct patience *patience, struct error *err)
{
    int result = patience_check(patience, err);
    if (result)
        return result;
    CURLM *multi = exchange->lane->multi;
    uint64_t sent = exchange->sent, received = exchange->received;
    bool head_done = exchange->head_done;
    int count = 0;
    CURLMcode code = libcurl.multi_perform(multi, &count);
    const CURLMsg *message = libcurl.multi_info_read(multi, &count);
    if (message) {
        exchange->done = true;
        exchange->outcome = message->data.result;
    }
    if (exchange->sent > sent)
        patience_renew(patience);
    if (!code && !message && exchange->received == received && exchange->head_done == head_done) {
        int64_t left = patience->deadline - clock_now();
        int64_t wait = left < 0 ? 0 : (int64_t)min_u64((uint64_t)left, CANCEL_INTERVAL);
        code = libcurl.multi_poll(multi, NULL, 0, (int)(wait / MILLISECOND) + 1, NULL);
    }
    return code ? fail_as(err, ERROR_OTHER, -EIO, "libcurl failed with code %d", code) : 0;
}

int transfer_start(struct lanes *lanes, const struct transfer_spec *spec, struct patience *patience,
                   struct transfer **out, struct error *err)
{
    struct exchange *exchange = calloc(1, sizeof *exchange);
    if (!exchange)
        return fail_memory(err);
    AUTO_TRANSFER struct transfer *transfer = &exchange->transfer;
    exchange->lanes = lanes;
    exchange->body = spec->body;
    exchange->body_count = spec->body_count;
    transfer->url = strdup(spec->url);
    int result = lanes_take(lanes, patience, &exchange->lane, err);
    if (!result && (!transfer->url || !configure(exchange, spec)))
        result = fail_memory(err);
    while (!result && !exchange->head_done && !exchange->done)
        result = step(exchange, patience, err);
    exchange->body = NULL;
    if (!result && !exchange->head_done)
        result = describe_failure(exchange, err);
    if (!result)
        *out = TAKE(transfer);
    return result;
}

static size_t take_spilled(struct exchange *exchange, void *buffer, size_t room)
{
    size_t length = min_u64(room, exchange->spill.length - exchange->spill_read);
    memcpy(buffer, exchange->spill.data + exchange->spill_read, length);
    exchange->spill_read += length;
    if (exchange->spill_read == exchange->spill.length) {
        bytes_free(&exchange->spill);
        exchange->spill_read = 0;
    }
    return length;
}

int transfer_read(struct transfer *transfer, void *buffer, size_t *length,
                  struct patience *patience, struct error *err)
{
    struct exchange *exchange = CONTAINER_OF(transfer, struct exchange, transfer);
    int result = 0;
    if (exchange->spill.length) {
        *length = take_spilled(exchange, buffer, *length);
    } else {
        exchange->into = buffer;
        exchange->room = *length;
        while (!result && exchange->room == *length && !exchange->done)
            result = step(exchange, patience, err);
        *length -= exchange->room;
        exchange->room = 0;
    }
    if (*length) {
        patience_renew(patience);
        turnstile_served(&exchange->lanes->turnstile);
    } else if (!result && exchange->outcome != CURLE_OK) {
        result = describe_failure(exchange, err);
    }
    return result;
}

/* A connection can be used again only after the whole response. */
static void drain(struct exchange *exchange)
{
    uint64_t limit = exchange->received + DRAIN_MAX, length = exchange->transfer.response.length;
    if (length != SIZE_UNKNOWN && length > limit)
        return;
    struct patience patience = patience_begin(DRAIN_TIME);
    while (!exchange->done && exchange->received <= limit && step(exchange, &patience, NULL) == 0)
        continue;
}

void transfer_close(struct transfer **transfer)
{
    if (!*transfer)
        return;
    struct exchange *exchange = CONTAINER_OF(TAKE(*transfer), struct exchange, transfer);
    struct lane *lane = exchange->lane;
    if (lane) {
        if (exchange->head_done)
            drain(exchange);
        libcurl.multi_remove_handle(lane->multi, lane->easy);
        libcurl.easy_reset(lane->easy);
        libcurl.slist_free_all(exchange->headers);
        lanes_give(exchange->lanes, lane);
    }
    bytes_free(&exchange->spill);
    free(exchange->transfer.url);
    free(exchange->transfer.location);
    free(exchange);
}
