/* A secondary controller as an FMU. Build it with -DFMI=2 or -DFMI=3. test_fmu.py has its description. */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

enum { TIME, OMEGA, NOMINAL, GAIN, COUNT, SUM, FIRST, AGE, FAIL_AT, W_REF, V_SET, SHIFT, SEEN, SIZE };
static double x[SIZE]; /* global, as in much generated code */

static int step(double h) {
    if (x[FAIL_AT] && x[TIME] >= x[FAIL_AT]) return puts("the solver gave up"), 3;
    x[SHIFT] += h * x[GAIN] * (x[NOMINAL] - x[OMEGA] + x[SUM] - x[COUNT] * x[SHIFT]);
    x[W_REF] = x[NOMINAL] + x[SHIFT];
    x[V_SET] = 400 * (x[TIME] < 1 ? x[TIME] : 1);
    x[SEEN] = x[FIRST] + x[AGE];
    return 0;
}

#define COPY(to, from) { for (size_t i = 0; i < n; i++) to = from; return 0; }
#if FMI == 2
void *fmi2Instantiate(void) { return x; }
int fmi2SetupExperiment(void) { return 0; }
int fmi2EnterInitializationMode(void) { return 0; }
int fmi2ExitInitializationMode(void) { return 0; }
int fmi2DoStep(void *c, double t, double h) { return step(h); }
int fmi2SetReal(void *c, const unsigned *r, size_t n, const double *v) COPY(x[r[i]], v[i])
int fmi2SetInteger(void *c, const unsigned *r, size_t n, const int *v) COPY(x[r[i]], v[i])
int fmi2GetReal(void *c, const unsigned *r, size_t n, double *v) COPY(v[i], x[r[i]])
#else
void *fmi3InstantiateCoSimulation(void) { return x; }
int fmi3EnterInitializationMode(void) { return 0; }
int fmi3ExitInitializationMode(void) { return 0; }
int fmi3DoStep(void *c, double t, double h) { return step(h); }
int fmi3SetFloat64(void *c, const unsigned *r, size_t n, const double *v) COPY(x[r[i]], v[i])
int fmi3SetInt32(void *c, const unsigned *r, size_t n, const int *v) COPY(x[r[i]], v[i])
int fmi3GetFloat64(void *c, const unsigned *r, size_t n, double *v) COPY(v[i], x[r[i]])
#endif
