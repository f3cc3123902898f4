/* A *folder* is 7z's solid block: a tree of coders that makes one stream from some packed ones. */
#pragma once

#include "archive/fields.h"
#include "base/error.h"

#define SEVENZIP_MAGIC "7z\xbc\xaf\x27\x1c"
#define SEVENZIP_START_SIZE 32

#define CODERS_MAX 16
#define INPUTS_MAX 32

/* What the parts of a header start with. */
enum sevenzip_tag {
    TAG_END,
    TAG_HEADER,
    TAG_ARCHIVE_PROPERTIES,
    TAG_ADDITIONAL_STREAMS,
    TAG_MAIN_STREAMS,
    TAG_FILES,
    TAG_PACK_INFO,
    TAG_UNPACK_INFO,
    TAG_SUBSTREAMS,
    TAG_SIZE,
    TAG_CRC,
    TAG_FOLDER,
    TAG_CODER_SIZES,
    TAG_STREAM_COUNTS,
    TAG_NO_STREAM,
    TAG_EMPTY_FILE,
    TAG_ANTI,
    TAG_NAMES,
    TAG_MTIME = 20,
    TAG_ATTRIBUTES,
    TAG_ENCODED_HEADER = 23,
};

enum sevenzip_method {
    METHOD_COPY = 0,
    METHOD_DELTA = 3,
    METHOD_ARM64 = 0xa,
    METHOD_RISCV = 0xb,
    METHOD_LZMA2 = 0x21,
    METHOD_SWAP2 = 0x20302,
    METHOD_SWAP4 = 0x20304,
    METHOD_LZMA = 0x30101,
    METHOD_PPMD = 0x30401,
    METHOD_DEFLATE = 0x40108,
    METHOD_DEFLATE64 = 0x40109,
    METHOD_BZIP2 = 0x40202,
    METHOD_X86 = 0x3030103,
    METHOD_BCJ2 = 0x303011b,
    METHOD_POWERPC = 0x3030205,
    METHOD_IA64 = 0x3030401,
    METHOD_ARM = 0x3030501,
    METHOD_ARM_THUMB = 0x3030701,
    METHOD_SPARC = 0x3030805,
    METHOD_ZSTD = 0x4f71101,
    METHOD_BROTLI = 0x4f71102,
    METHOD_LZ4 = 0x4f71104,
    METHOD_AES = 0x6f10701,
};

struct coder {
    uint64_t method;
    struct fields properties;
    struct fields stored; /* all of its description */
    unsigned first_input, input_count;
    uint64_t size; /* of its output */
};

/* An input takes either a coder's output or a packed stream. */
struct bond {
    unsigned input, coder;
};

struct folder {
    struct coder coders[CODERS_MAX];
    struct bond bonds[CODERS_MAX]; /* one for each coder but the root */
    unsigned packed_inputs[INPUTS_MAX];
    unsigned coder_count, input_count, packed_count;
    unsigned root;
};

/* 7z's numbers of variable length. */
uint64_t sevenzip_number(struct fields *fields);
void sevenzip_put_number(struct bytes *out, uint64_t value);

/* Takes a folder's description, into which `out` then points. False unless it is a tree. */
bool folder_parse(struct fields *fields, struct folder *out);

/* Takes the sizes of its coders' outputs, which a header keeps apart. */
void folder_take_sizes(struct folder *folder, struct fields *fields);

/* The coder that feeds an input, or -1 if a packed stream does. */
int folder_feeder(const struct folder *folder, unsigned input);

bool folder_uses(const struct folder *folder, uint64_t method);
