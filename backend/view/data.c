/* The bytes of files. */
#include "view/content.h"
#include "view/neighbours.h"

typedef int source_fn(struct source *source, void *arg, struct error *err);

struct visit {
    source_fn *act;
    void *arg;
};

static int fail_not_file(bool directory, struct error *err)
{
    return fail_as(err, ERROR_OTHER, directory ? -EISDIR : -EINVAL, "not a regular file");
}

static int visit_member(struct place *place, void *arg, struct error *err)
{
    struct visit *visit = arg;
    if (!S_ISREG(place->member.mode))
        return fail_not_file(S_ISDIR(place->member.mode), err);
    AUTO_SOURCE struct source *source = NULL;
    int result = archive_member(place->archive, &place->member, &source, err);
    return result ? result : visit->act(source, visit->arg, err);
}

static int visit_file(struct view *view, struct slot *slot, const struct visit *visit,
                      struct error *err)
{
    if (slot->kind != SLOT_FILE || !S_ISREG(slot->item.mode))
        return fail_not_file(slot->kind != SLOT_FILE, err);
    AUTO_CONTENT struct content *content = NULL;
    int result = content_get(view, slot, &content, err);
    return result ? result : visit->act(content->source, visit->arg, err);
}

/* The caller's reference keeps the slot, so a read touches no count that others share. */
static int with_source(struct view *view, uint64_t id, source_fn *act, void *arg, struct error *err)
{
    struct slot *slot = slots_get(&view->slots, id);
    uint32_t index = id == VIEW_ROOT ? 0 : (uint32_t)id;
    struct visit visit = {act, arg};
    int result = index ? member_visit(view, slot, index, visit_member, &visit, err)
                       : visit_file(view, slot, &visit, err);
    return view_conclude(view, slot, index, result, err);
}

struct range {
    uint64_t offset, length;
    void *target;
    enum tending how;
};

static void clip(struct range *range, const struct source *source)
{
    range->offset = min_u64(range->offset, source->size);
    range->length = min_u64(range->length, source->size - range->offset);
}

static int read_range(struct source *source, void *arg, struct error *err)
{
    struct range *range = arg;
    clip(range, source);
    return source_read(source, range->target, range->length, range->offset, err);
}

static void note_start(struct view *view, uint64_t id, uint64_t offset)
{
    struct slot *slot = slots_get(&view->slots, id);
    if (offset == 0 && slot->kind == SLOT_FILE && view->neighbours)
        neighbours_note(view->neighbours, slot);
}

int view_read(struct view *view, uint64_t id, void *buffer, size_t *length, uint64_t offset,
              struct error *err)
{
    note_start(view, id, offset);
    struct range range = {.offset = offset, .length = *length, .target = buffer};
    int result = with_source(view, id, read_range, &range, err);
    *length = result ? 0 : range.length;
    return result;
}

static int borrow_range(struct source *source, void *arg, struct error *err)
{
    struct range *range = arg;
    clip(range, source);
    if (!range->length)
        return 0;
    return source_borrow(source, range->length, range->offset, range->target, err);
}

int view_borrow(struct view *view, uint64_t id, size_t length, uint64_t offset, struct span *out,
                struct error *err)
{
    note_start(view, id, offset);
    *out = (struct span){0};
    struct range range = {.offset = offset, .length = length, .target = out};
    return with_source(view, id, borrow_range, &range, err);
}

static int take_source(struct source *source, void *arg, struct error *err)
{
    (void)err;
    *(struct source **)arg = source_ref(source);
    return 0;
}

int view_source(struct view *view, uint64_t id, struct source **out, struct error *err)
{
    note_start(view, id, 0);
    return with_source(view, id, take_source, out, err);
}

static int tend_range(struct source *source, void *arg, struct error *err)
{
    struct range *range = arg;
    return source_tend(source, range->how, range->length, range->offset, err);
}

int data_tend(struct view *view, uint64_t id, enum tending how, uint64_t length, uint64_t offset,
              struct error *err)
{
    struct range range = {.offset = offset, .length = length, .how = how};
    return with_source(view, id, tend_range, &range, err);
}

struct seek {
    int whence;
    uint64_t *offset;
};

static int seek_member(struct place *place, void *arg, struct error *err)
{
    struct seek *seek = arg;
    return catalog_seek(place->catalog, &place->member, seek->whence, seek->offset, err);
}

int view_seek(struct view *view, uint64_t id, int whence, uint64_t *offset, struct error *err)
{
    uint32_t index;
    AUTO_HELD struct held held = view_locate(view, id, &index);
    struct seek seek = {whence, offset};
    int result = 0;
    if (index)
        result = member_visit(view, held.slot, index, seek_member, &seek, err);
    else if (*offset >= held.slot->item.size)
        result = fail(err, -ENXIO, "cannot seek past the end");
    else if (whence == SEEK_HOLE)
        *offset = held.slot->item.size;
    return result == -ENXIO ? result : view_conclude(view, held.slot, index, result, err);
}
