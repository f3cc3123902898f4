#include "archive/unpack/group.h"

#include "archive/checked.h"
#include "base/cancel.h"

#include <isa-l/crc.h>

/* A wrong key has no real chance to make this many bytes that match their checksums, */
#define TRIAL_CHECKED 16
/* nor to make packed data from which this many can be decoded. */
#define TRIAL_DECODED (4 * MIB)
#define TRIAL_STEP (64 * KIB)

bool failure_lasts(const struct error *cause)
{
    return cause->kind != ERROR_OTHER && cause->kind != ERROR_SOURCE;
}

int group_next(struct group *group, const struct piece *piece, struct error *err)
{
    group->piece = *piece;
    group->done = group->crc = 0;
    return group->engine->next ? group->engine->next(group->engine, piece, err) : 0;
}

int group_read(struct group *group, void *buffer, size_t length, struct error *err)
{
    int result = length ? group->engine->read(group->engine, buffer, length, err) : 0;
    if (result)
        return result;
    counters_add(&group->unpacker->pieces.context->counters, COUNT_DECODED_BYTES, length);
    if (group->piece.has_crc)
        group->crc = crc32_gzip_refl(group->crc, buffer, length);
    group->done += length;
    return 0;
}

int group_check(struct group *group, struct error *err)
{
    int result = group->engine->check ? group->engine->check(group->engine, err) : 0;
    if (!result && group->piece.has_crc && group->crc != group->piece.crc)
        return fail_checksum(err);
    return result;
}

/* Decodes just enough to tell that the key is right. */
static int try_decoding(struct group *group, struct piece piece, struct error *err)
{
    const struct pieces *pieces = &group->unpacker->pieces;
    AUTO_FREE char *buffer = malloc(TRIAL_STEP);
    int result = buffer ? 0 : fail_memory(err);
    for (uint64_t checked = 0; !result;) {
        result = group_next(group, &piece, err);
        while (!result && group->done < piece.size) {
            if (group->done >= TRIAL_DECODED && !group->engine->verbatim)
                return 0;
            size_t length = min_u64(piece.size - group->done, TRIAL_STEP);
            result = cancelled() ? fail_cancelled(err) : group_read(group, buffer, length, err);
        }
        result = result ? result : group_check(group, err);
        checked += piece.size;
        if (result || checked >= TRIAL_CHECKED || piece.index + 1 == pieces->summary.count)
            break;
        result = pieces_get(pieces, piece.index + 1, &piece, err);
        if (piece.group == piece.index)
            break;
    }
    return result;
}

/* -EACCES if it is the wrong one. */
static int try_password(struct unpacker *unpacker, const struct piece *first, const char *password,
                        bool proven, struct engine **out, struct error *err)
{
    AUTO_ENGINE struct engine *engine = NULL;
    struct error cause;
    int result = unpacker->open_engine(&unpacker->pieces, first, password, &engine, &cause);
    if (result)
        return error_copy(err, &cause);
    if (proven || engine->password_known) {
        *out = TAKE(engine);
        return 0;
    }
    struct group trial = {.unpacker = unpacker, .engine = engine};
    if (try_decoding(&trial, *first, &cause))
        return cause.kind == ERROR_DAMAGED ? fail_password(err, 1) : error_copy(err, &cause);
    engine_close(&engine);
    return unpacker->open_engine(&unpacker->pieces, first, password, out, err);
}

int group_open(struct unpacker *unpacker, const struct piece *first, struct engine **out,
               struct error *err)
{
    const struct pieces *pieces = &unpacker->pieces;
    struct error cause;
    int result = unpacker->open_engine(pieces, first, NULL, out, &cause);
    if (!result)
        return 0;
    if (cause.kind != ERROR_NEED_PASSWORD)
        return error_copy(err, &cause);

    /* The one that worked last goes first, and then all the others. */
    uint64_t proof = unpacker->proof;
    size_t last = (uint32_t)proof, tried = 0;
    bool proven = proof >> 32 == first->index;
    for (size_t turn = !last; cause.code == -EACCES && result; turn++) {
        size_t number = turn ? turn : last;
        if (turn && turn == last)
            continue;
        const char *password = context_password(pieces->context, number - 1, pieces->name);
        if (!password && last)
            return fail_as(err, ERROR_WRONG_PASSWORD, -EACCES,
                           "its password is not that of the other members, or it is damaged");
        if (!password)
            return fail_password(err, tried);
        tried++;
        result = try_password(unpacker, first, password, proven && !turn, out, &cause);
        if (!result)
            unpacker->proof = (uint64_t)first->index << 32 | number;
    }
    return result ? error_copy(err, &cause) : 0;
}
