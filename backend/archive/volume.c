/* What a file's name alone says: whether it opens as a directory, and which set it is part of. */
#include "archive/volume.h"

#include "archive/archive.h"
#include "base/text.h"

static const char usual_extensions[] =
    "zip,cbz,rar,cbr,7z,cb7,tar,cbt,iso,tar.gz,tgz,taz,tar.xz,txz,tar.zst,tar.zstd,tzst,tar.bz2,"
    "tbz,tbz2,tb2,tar.lz4,tlz4,tar.lz,tar.lzma,tlz,tar.z";

static char lower(char letter)
{
    return (char)(letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter);
}

/* Whether the first `length` bytes of the name end in `suffix`, in any letter case. */
static bool ends_in(const char *name, size_t length, const char *suffix, size_t suffix_length)
{
    if (suffix_length > length)
        return false;
    for (size_t i = 1; i <= suffix_length; i++)
        if (lower(name[length - i]) != lower(suffix[suffix_length - i]))
            return false;
    return true;
}

static bool has_extension(const char *name, size_t length, const char *list)
{
    while (*list) {
        list += strspn(list, ", .*");
        size_t size = strcspn(list, ", ");
        if (size && size + 1 < length && name[length - size - 1] == '.' &&
            ends_in(name, length, list, size))
            return true;
        list += size;
    }
    return false;
}

bool archive_name_matches(const char *name, const char *extensions)
{
    const char *list = extensions ? extensions : usual_extensions;
    size_t length = strlen(name);
    return has_extension(name, length, list) ||
           (text_ends_with_nocase(name, ".001") &&
            has_extension(name, length - strlen(".001"), list));
}

static size_t digits_before(const char *name, size_t end)
{
    size_t count = 0;
    while (count < end && name[end - count - 1] >= '0' && name[end - count - 1] <= '9')
        count++;
    return count;
}

/* Turns the number before `end` into a 1 of the same width, if it is a later one. */
static bool renumber(char *face, size_t end, size_t digits)
{
    if (strtoul(face + end - digits, NULL, 10) < 2)
        return false;
    memset(face + end - digits, '0', digits);
    face[end - 1] = '1';
    return true;
}

bool volume_face(const char *name, char face[NAME_MAX + 1])
{
    size_t length = strlen(name);
    if (length > NAME_MAX)
        return false;
    memcpy(face, name, length + 1);
    if (text_ends_with_nocase(name, ".rar")) {
        size_t end = length - strlen(".rar"), digits = digits_before(name, end);
        return digits && ends_in(name, end - digits, ".part", strlen(".part")) &&
               renumber(face, end, digits);
    }
    size_t digits = digits_before(name, length), stem = length - digits;
    if (digits >= 3 && stem > 1 && name[stem - 1] == '.') {
        bool later = renumber(face, length, digits);
        memcpy(face + stem, "001", sizeof "001");
        return later;
    }
    if (digits < 2 || stem < 3 || name[stem - 2] != '.')
        return false;
    /* RAR goes on from .r99 to .s00, and zip from .z99 to .z100. */
    char letter = lower(name[stem - 1]);
    bool capital = letter != name[stem - 1];
    if (letter == 'z')
        memcpy(face + stem - 1, capital ? "ZIP" : "zip", sizeof "zip");
    else if (letter >= 'r' && letter < 'z' && digits == 2)
        memcpy(face + stem - 1, capital ? "RAR" : "rar", sizeof "rar");
    else
        return false;
    return true;
}
