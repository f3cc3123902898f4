#include "archive/rar/data.h"

#include "archive/rar/key.h"

void rar_data_put(struct bytes *note, const struct rar_data *data)
{
    const uint8_t small[] = {data->rar5,      data->version, data->level,     data->window_log2,
                             data->encrypted, data->has_crc, data->has_blake, data->masked};
    bytes_add(note, small, sizeof small);
    fields_put(note, data->crc, 4);
    fields_put(note, data->packed_size, 8);
    if (data->has_blake)
        bytes_add(note, data->blake, sizeof data->blake);
    if (!data->encrypted)
        return;
    const struct rar_cipher *cipher = &data->cipher;
    fields_put(note, cipher->has_salt, 1);
    fields_put(note, cipher->has_check, 1);
    fields_put(note, cipher->rounds_log2, 1);
    bytes_add(note, cipher->salt, sizeof cipher->salt);
    bytes_add(note, cipher->iv, sizeof cipher->iv);
    bytes_add(note, cipher->check, sizeof cipher->check);
}

static void take_data(struct fields *note, struct rar_data *data)
{
    *data = (struct rar_data){0};
    data->rar5 = fields_byte(note);
    data->version = fields_byte(note);
    data->level = fields_byte(note);
    data->window_log2 = fields_byte(note) & 63;
    data->encrypted = fields_byte(note);
    data->has_crc = fields_byte(note);
    data->has_blake = fields_byte(note);
    data->masked = fields_byte(note);
    data->crc = fields_u32(note);
    data->packed_size = fields_number(note, 8);
    if (data->has_blake)
        fields_copy(note, data->blake, sizeof data->blake);
    if (!data->encrypted)
        return;
    struct rar_cipher *cipher = &data->cipher;
    cipher->has_salt = fields_byte(note);
    cipher->has_check = fields_byte(note);
    cipher->rounds_log2 = fields_byte(note);
    fields_copy(note, cipher->salt, sizeof cipher->salt);
    fields_copy(note, cipher->iv, sizeof cipher->iv);
    fields_copy(note, cipher->check, sizeof cipher->check);
}

int rar_data_load(const struct pieces *pieces, const struct piece *piece, const char *password,
                  struct rar_data *data, struct source **packed, struct error *err)
{
    AUTO_BYTES struct bytes buffer = {0};
    struct fields note;
    int result = pieces_note(pieces, piece->note, &buffer, &note, err);
    if (result)
        return result;
    take_data(&note, data);
    if (note.failed)
        return fail_table(err);
    if (!packed || !data->encrypted)
        return packed ? pieces_gather(pieces, &note, packed, err) : 0;
    if (!data->rar5 && data->version < RAR_VERSION_29)
        return fail_as(err, ERROR_ENCRYPTION, -EIO,
                       "the encryption of RAR before version 3 is not supported");
    AUTO_SOURCE struct source *encrypted = NULL;
    result = pieces_gather(pieces, &note, &encrypted, err);
    return result ? result
                  : rar_decrypt(encrypted, data->rar5, &data->cipher, password, packed, err);
}
