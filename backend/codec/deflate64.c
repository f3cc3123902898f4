/* Deflate64, which Windows writes into large zips: deflate (RFC 1951) with a 64 KiB window, two
 * more distance codes, and 16 extra bits on the last length code. It is written here because
 * libunarr decodes it only from a whole zip in a file or in memory, and cannot restart. */
#include "codec/decoder.h"

#define WINDOW (64 * KIB)
#define CODE_BITS_MAX 15
#define QUICK_BITS 10
#define LITERALS 288
#define DISTANCES 32
#define END_OF_BLOCK 256
#define LONG_LENGTH 285
#define INVALID 0xfff

enum block {
    BLOCK_NONE,
    BLOCK_STORED,
    BLOCK_CODED,
};

struct code {
    uint16_t quick[1 << QUICK_BITS]; /* symbol << 4 | length; 0 for a longer code */
    uint16_t counts[CODE_BITS_MAX + 1];
    uint16_t symbols[LITERALS]; /* in the order of their codes */
};

/* All that a snapshot holds. */
struct state {
    uint64_t bits;
    int32_t bit_count; /* negative once bits past the end of the input have been used */
    uint32_t block, last;
    uint32_t pending, distance; /* what is left of a stored block or of a match */
    uint32_t history_length;
    uint8_t lengths[LITERALS + DISTANCES];
    uint8_t history[WINDOW]; /* the output before this run, ending at the array's end */
};

struct deflate64 {
    struct decoder decoder;
    struct state state;
    struct code literals, distances;
};

/* Brings the bit buffer up to 56 bits, as far as there is input. */
static inline int refill(struct deflate64 *self, struct error *err)
{
    struct feed *feed = &self->decoder.feed;
    struct state *state = &self->state;
    int result = feed->available < 8 ? feed_need(feed, 8, err) : 0;
    if (result < 0 || state->bit_count < 0)
        return result < 0 ? result : DECODE_CUT_OFF;
    size_t count = min_u64((size_t)(63 - state->bit_count) / 8, feed->available);
    uint64_t word = 0;
    if (feed->available >= 8)
        word = load_le64(feed->at) & ((UINT64_C(1) << 8 * count) - 1);
    else
        for (size_t i = 0; i < count; i++)
            word |= (uint64_t)feed->at[i] << 8 * i;
    if (count)
        feed_take(feed, count);
    state->bits |= word << state->bit_count;
    state->bit_count += (int32_t)count * 8;
    return 0;
}

static inline uint32_t take_bits(struct state *state, unsigned count)
{
    uint32_t value = (uint32_t)(state->bits & ((UINT64_C(1) << count) - 1));
    state->bits >>= count;
    state->bit_count -= (int32_t)count;
    return value;
}

static inline unsigned take_symbol(struct state *state, const struct code *code)
{
    unsigned quick = code->quick[state->bits & ((1 << QUICK_BITS) - 1)];
    if (quick) {
        take_bits(state, quick & 15);
        return quick >> 4;
    }
    /* `rank` is the code's place among those of this length or longer. */
    for (unsigned length = 1, rank = 0, shorter = 0; length <= CODE_BITS_MAX; length++) {
        rank = rank * 2 + take_bits(state, 1);
        if (rank < code->counts[length])
            return code->symbols[shorter + rank];
        rank -= code->counts[length];
        shorter += code->counts[length];
    }
    return INVALID;
}

static unsigned reversed(unsigned value, unsigned length)
{
    unsigned result = 0;
    for (; length--; value >>= 1)
        result = result << 1 | (value & 1);
    return result;
}

/* False if there are more codes than fit. Codes that are left over give INVALID. */
static bool make_code(struct code *code, const uint8_t *lengths, unsigned count)
{
    memset(code, 0, sizeof *code);
    for (unsigned i = 0; i < count; i++)
        code->counts[lengths[i] & CODE_BITS_MAX]++;
    unsigned next_code[CODE_BITS_MAX + 1], next_place[CODE_BITS_MAX + 1];
    for (unsigned length = 1, value = 0, place = 0; length <= CODE_BITS_MAX; length++) {
        next_code[length] = value;
        next_place[length] = place;
        if (value + code->counts[length] > 1U << length)
            return false;
        value = (value + code->counts[length]) * 2;
        place += code->counts[length];
    }
    for (unsigned symbol = 0; symbol < count; symbol++) {
        unsigned length = lengths[symbol] & CODE_BITS_MAX;
        if (!length)
            continue;
        code->symbols[next_place[length]++] = (uint16_t)symbol;
        unsigned first = reversed(next_code[length]++, length);
        for (unsigned i = first; length <= QUICK_BITS && i < COUNT_OF(code->quick);
             i += 1U << length)
            code->quick[i] = (uint16_t)(symbol << 4 | length);
    }
    return true;
}

static bool make_codes(struct deflate64 *self)
{
    return make_code(&self->literals, self->state.lengths, LITERALS) &&
           make_code(&self->distances, self->state.lengths + LITERALS, DISTANCES);
}

/* Nonsense made of bits past the end is no damage. */
static int fail_data(struct deflate64 *self, const char *cause, struct error *err)
{
    return self->state.bit_count < 0 ? DECODE_CUT_OFF : decoder_fail(&self->decoder, cause, err);
}

/* Reads `count` code lengths, which are themselves written in `code`. */
static int read_lengths(struct deflate64 *self, const struct code *code, uint8_t *lengths,
                        unsigned count, struct error *err)
{
    struct state *state = &self->state;
    for (unsigned done = 0; done < count;) {
        int result = refill(self, err);
        if (result)
            return result;
        unsigned symbol = take_symbol(state, code);
        unsigned repeat = symbol < 16    ? 1
                          : symbol == 16 ? 3 + take_bits(state, 2)
                          : symbol == 17 ? 3 + take_bits(state, 3)
                                         : 11 + take_bits(state, 7);
        if (symbol == INVALID || (symbol == 16 && !done) || repeat > count - done)
            return fail_data(self, "invalid code lengths", err);
        unsigned length = symbol < 16 ? symbol : symbol == 16 ? lengths[done - 1] : 0;
        memset(lengths + done, (int)length, repeat);
        done += repeat;
    }
    return 0;
}

static int read_own_codes(struct deflate64 *self, struct error *err)
{
    static const uint8_t order[] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                    11, 4,  12, 3, 13, 2, 14, 1, 15};
    struct state *state = &self->state;
    unsigned literals = 257 + take_bits(state, 5), distances = 1 + take_bits(state, 5);
    unsigned count = 4 + take_bits(state, 4);
    uint8_t lengths[LITERALS + DISTANCES] = {0};
    for (unsigned i = 0; i < count; i++) {
        int result = refill(self, err);
        if (result)
            return result;
        lengths[order[i]] = (uint8_t)take_bits(state, 3);
    }
    struct code code;
    if (!make_code(&code, lengths, COUNT_OF(order)))
        return fail_data(self, "invalid code lengths", err);
    int result = read_lengths(self, &code, lengths, literals + distances, err);
    memset(state->lengths, 0, sizeof state->lengths);
    memcpy(state->lengths, lengths, literals);
    memcpy(state->lengths + LITERALS, lengths + literals, distances);
    return result;
}

static int start_block(struct deflate64 *self, struct error *err)
{
    struct state *state = &self->state;
    int result = refill(self, err);
    if (result)
        return result;
    state->last = take_bits(state, 1);
    unsigned type = take_bits(state, 2);
    if (type == 0) {
        take_bits(state, (unsigned)state->bit_count % 8);
        state->pending = take_bits(state, 16);
        state->block = BLOCK_STORED;
        bool agree = (take_bits(state, 16) ^ state->pending) == UINT16_MAX;
        return agree && state->bit_count >= 0 ? 0 : fail_data(self, "invalid stored block", err);
    }
    if (type == 3)
        return fail_data(self, "invalid block type", err);
    if (type == 2)
        result = read_own_codes(self, err);
    for (unsigned i = 0; type == 1 && i < sizeof state->lengths; i++)
        state->lengths[i] = i < 144 ? 8 : i < 256 ? 9 : i < 280 ? 7 : i < LITERALS ? 8 : 5;
    state->block = BLOCK_CODED;
    return result || make_codes(self) ? result : fail_data(self, "invalid codes", err);
}

static int copy_stored(struct deflate64 *self, struct output *out, struct error *err)
{
    struct state *state = &self->state;
    struct feed *feed = &self->decoder.feed;
    for (; state->pending && out->room && state->bit_count >= 8; state->pending--) {
        *out->at = (uint8_t)take_bits(state, 8);
        output_advance(out, 1);
    }
    while (state->pending && out->room) {
        int result = feed_need(feed, 1, err);
        if (result)
            return result;
        size_t count = min_u64(min_u64(state->pending, out->room), feed->available);
        memcpy(out->at, feed->at, count);
        feed_take(feed, count);
        output_advance(out, count);
        state->pending -= (uint32_t)count;
    }
    if (!state->pending)
        state->block = BLOCK_NONE;
    return 0;
}

/* `first` is where this run's output starts: what lies before it is in the history. */
static inline void copy_match(struct state *state, const uint8_t *first, struct output *out)
{
    size_t count = min_u64(state->pending, out->room), made = (size_t)(out->at - first), done = 0;
    size_t distance = state->distance;
    uint8_t *to = out->at;
    if (distance > made) {
        done = min_u64(distance - made, count);
        memcpy(to, state->history + WINDOW - (distance - made), done);
    } else if (distance >= 8 && count + 8 <= out->room) {
        for (; done < count; done += 8)
            memcpy(to + done, to + done - distance, 8);
    }
    for (; done < count; done++)
        to[done] = *(to + done - distance);
    state->pending -= (uint32_t)count;
    output_advance(out, count);
}

static inline int read_match(struct deflate64 *self, unsigned symbol, size_t made,
                             struct error *err)
{
    struct state *state = &self->state;
    if (symbol > LONG_LENGTH)
        return fail_data(self, "invalid code", err);
    unsigned step = symbol - END_OF_BLOCK - 1, extra = step < 8 ? 0 : step / 4 - 1;
    uint32_t length = symbol == LONG_LENGTH ? take_bits(state, 16)
                      : step < 8            ? step
                                            : ((4 + step % 4) << extra) + take_bits(state, extra);
    int result = state->bit_count < 2 * CODE_BITS_MAX ? refill(self, err) : 0;
    if (result)
        return result;
    step = take_symbol(state, &self->distances);
    if (step == INVALID)
        return fail_data(self, "invalid code", err);
    extra = step < 4 ? 0 : step / 2 - 1;
    uint32_t distance = 1 + (step < 4 ? step : ((2 + step % 2) << extra) + take_bits(state, extra));
    if (state->bit_count < 0 || distance > made + state->history_length)
        return fail_data(self, "a match starts before the data", err);
    state->pending = length + 3;
    state->distance = distance;
    return 0;
}

static int decode_codes(struct deflate64 *self, const uint8_t *first, struct output *out,
                        struct error *err)
{
    struct state *state = &self->state;
    int result = 0;
    while (!result && out->room && state->block == BLOCK_CODED) {
        if (state->pending) {
            copy_match(state, first, out);
            continue;
        }
        result = state->bit_count < CODE_BITS_MAX + 16 ? refill(self, err) : 0;
        if (result)
            break;
        unsigned symbol = take_symbol(state, &self->literals);
        if (state->bit_count < 0) {
            result = DECODE_CUT_OFF;
        } else if (symbol < END_OF_BLOCK) {
            *out->at = (uint8_t)symbol;
            output_advance(out, 1);
        } else if (symbol == END_OF_BLOCK) {
            state->block = BLOCK_NONE;
        } else {
            result = read_match(self, symbol, (size_t)(out->at - first), err);
        }
    }
    return result;
}

static int run(struct decoder *decoder, struct output *out, struct error *err)
{
    struct deflate64 *self = (struct deflate64 *)decoder;
    struct state *state = &self->state;
    const uint8_t *first = out->at;
    int status = 0;
    while (!status && out->room) {
        if (state->block == BLOCK_CODED)
            status = decode_codes(self, first, out, err);
        else if (state->block == BLOCK_STORED)
            status = copy_stored(self, out, err);
        else
            status = state->last ? DECODE_END : start_block(self, err);
    }
    size_t fresh = min_u64((size_t)(out->at - first), WINDOW);
    size_t kept = min_u64(state->history_length, WINDOW - fresh);
    memmove(state->history + WINDOW - fresh - kept, state->history + WINDOW - kept, kept);
    memcpy(state->history + WINDOW - fresh, out->at - fresh, fresh);
    state->history_length = (uint32_t)(kept + fresh);
    return status;
}

static int start(struct decoder *decoder, struct error *err)
{
    (void)err;
    memset(&((struct deflate64 *)decoder)->state, 0, offsetof(struct state, history));
    return 0;
}

static void save(const struct decoder *decoder, struct bytes *out)
{
    bytes_add(out, &((const struct deflate64 *)decoder)->state, sizeof(struct state));
}

static bool restore(struct decoder *decoder, const void *data, size_t length)
{
    struct deflate64 *self = (struct deflate64 *)decoder;
    struct state *state = &self->state;
    if (length != sizeof *state)
        return false;
    memcpy(state, data, length);
    bool in_match = state->block == BLOCK_CODED && state->pending;
    return state->bit_count >= 0 && state->bit_count < 64 && state->block <= BLOCK_CODED &&
           state->history_length <= WINDOW && (state->block != BLOCK_NONE || !state->pending) &&
           (!in_match || (state->distance && state->distance <= state->history_length)) &&
           make_codes(self);
}

static uint64_t build(void)
{
    return htole32(1); /* the version of struct state, and its byte order */
}

const struct decoder_type deflate64_decoder = {
    .name = "Deflate64",
    .size = sizeof(struct deflate64),
    .slow = true,
    .start = start,
    .run = run,
    .save = save,
    .restore = restore,
    .build = build,
};
