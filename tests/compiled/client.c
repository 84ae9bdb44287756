/* Calls functions of METIS or ParMETIS with arguments from files, and writes those back.
 *
 * Usage: client REPEATS FUNCTION FOLDER [FUNCTION FOLDER ...]. Argument i of a rank is the file
 * FOLDER/RANK/i, or NULL if there is none. The bytes "comm    " stand for the communicator.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#ifdef WITH_MPI
#include <mpi.h>
#endif

enum { MOST = 17 };
static int rank;

static FILE *opened(const char *folder, int number, const char *mode) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%d/%d", folder, rank, number);
    return fopen(path, mode);
}

/* Of exactly the file's size, so that the sanitizer sees any access past its end. */
static void *loaded(const char *folder, int number, long *size) {
    FILE *file = opened(folder, number, "rb");
    if (!file)
        return NULL;
    fseek(file, 0, SEEK_END);
    void *data = malloc(*size = ftell(file));
    rewind(file);
    *size = (long)fread(data, 1, *size, file);
    fclose(file);
    return data;
}

static void call(const char *name, const char *folder, int repeats) {
    int (*function)(), status = 0;
    void *a[MOST], *address = dlsym(RTLD_DEFAULT, name);
    long sizes[MOST] = {0};
    memcpy(&function, &address, sizeof address);
    for (int i = 0; i < MOST; i++) {
        a[i] = loaded(folder, i, &sizes[i]);
#ifdef WITH_MPI
        if (sizes[i] == 8 && !memcmp(a[i], "comm", 4) && strstr(name, "ParMETIS"))
            *(MPI_Comm *)a[i] = MPI_COMM_WORLD;
        else if (sizes[i] == 8 && !memcmp(a[i], "comm", 4))
            *(MPI_Fint *)a[i] = MPI_Comm_c2f(MPI_COMM_WORLD);
#endif
    }
    const clock_t before = clock();
    for (int turn = 0; turn < repeats; turn++)
        status = function(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11],
                          a[12], a[13], a[14], a[15], a[16]);
    FILE *outcome = opened(folder, MOST, "w");
    fprintf(outcome, "%d %d %f\n", status, rand(), (double)(clock() - before) / CLOCKS_PER_SEC);
    fclose(outcome);
    for (int i = 0; i < MOST; i++)
        if (a[i]) {
            FILE *file = opened(folder, MOST + 1 + i, "wb");
            fwrite(a[i], 1, sizes[i], file);
            fclose(file);
            free(a[i]);
        }
}

int main(int count, char **words) {
#ifdef WITH_MPI
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
#else
    const char *number = getenv("PMI_RANK") ? getenv("PMI_RANK") : getenv("SLURM_PROCID");
    rank = number ? atoi(number) : 0;
#endif
    for (int i = 2; i + 1 < count; i += 2)
        call(words[i], words[i + 1], atoi(words[1]));
#ifdef WITH_MPI
    MPI_Finalize();
#endif
    return 0;
}
