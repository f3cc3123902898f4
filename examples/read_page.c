/* Writes one page of a comic to stdout:  read_page 'Vol 1.cbz' 3 > page.jpg */
#include <larder.h>

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

struct search {
    struct larder *comic;
    const char *folder;
    long *pages_left;
};

static int write_page(struct larder *comic, const char *path)
{
    struct larder_file *file;
    struct larder_map page;
    if (larder_file_open(comic, path, &file) < 0)
        return -1;
    int result = larder_map(file, 0, SIZE_MAX, 0, &page);
    larder_file_close(file); /* the map outlives it */
    if (result < 0)
        return -1;
    fwrite(page.data, 1, page.length, stdout);
    larder_unmap(&page);
    return 1; /* ends the listing */
}

/* Entries come in natural order, so p2.jpg is before p10.jpg. */
static int visit(void *arg, const char *name, const struct larder_stat *stat)
{
    struct search search = *(struct search *)arg;
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", search.folder, name);
    search.folder = path;
    if (S_ISDIR(stat->mode))
        return larder_list(search.comic, path, visit, &search);
    return --*search.pages_left == 0 ? write_page(search.comic, path) : 0;
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fputs("usage: read_page COMIC NUMBER\n", stderr);
        return 2;
    }
    long number = strtol(argv[2], NULL, 10);
    struct search search = {.folder = "", .pages_left = &number};
    int result = larder_open(argv[1], NULL, &search.comic);
    if (result == 0)
        result = larder_list(search.comic, "", visit, &search);
    if (result <= 0)
        fprintf(stderr, "read_page: %s\n", result ? larder_error() : "there is no such page");
    larder_close(search.comic);
    return result <= 0 || fflush(stdout) != 0;
}
