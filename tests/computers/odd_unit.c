/* An FMI 3 unit with a fixed step of 0.4 s. It ends each phase after 3 s, and may go wrong at 10 s. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <unistd.h>

enum { TIME, PHASE_TIME, FAULT, END_IN };
enum { CRASH = 1, HANG, REFUSE, QUIT };
static double values[4], clock_s;
static void (*say)(void *, int, const char *, const char *);

void *fmi3InstantiateCoSimulation(char *name, char *token, char *resources, bool a, bool b, bool c, bool d,
                                  void *variables, size_t count, void *environment, void *logger) {
    say = logger;
    return values;
}
int fmi3EnterInitializationMode(void *unit, bool a, double tolerance, double start_s) {
    clock_s = start_s;
    return 0;
}
int fmi3ExitInitializationMode(void) { return 0; }
int refuse(void) { return 3; } /* The linker gives it the names of all the other functions. */
int fmi3Terminate(void) { return 0; }
void fmi3FreeInstance(void) {}
int fmi3SetFloat64(void *unit, unsigned *at, size_t n, double *value) { return values[*at] = *value, 0; }
int fmi3SetInt32(void *unit, unsigned *at, size_t n, int *value) { return values[*at] = *value, 0; }
int fmi3GetFloat32(void *unit, unsigned *at, size_t n, float *value) { return *value = values[*at], 0; }

int fmi3DoStep(void *unit, double now_s, double step_s, bool a, bool *event, bool *quit) {
    if (now_s != clock_s || step_s < 0.39 || fabs(remainder(step_s, 0.4)) > 1e-9) return 3;
    clock_s += step_s;
    if (fabs(clock_s - (values[TIME] + 1)) > 0.61) return 3;
    values[END_IN] = 3 - values[PHASE_TIME];
    int fault = values[TIME] == 10 ? values[FAULT] : 0;
    if (fault == CRASH) *(volatile int *)0 = 1;
    if (fault == HANG) {
        if (fork() == 0) fprintf(fopen("helper.pid", "w"), "%d", getpid()), fflush(NULL);
        for (;;) pause();
    }
    if (fault == REFUSE) return say(NULL, 3, "error", "the gain is singular"), 3;
    *quit = fault == QUIT;
    return 0;
}
