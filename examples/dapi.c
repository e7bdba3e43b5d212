/* DAPI control as a program, with the arithmetic of dapi.py. Build it with: cc -o dapi dapi.c */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST 64 /* neighbours */
static struct { char name[256]; double tick, Omega, q; } heard[MOST];
static char line[1 << 20];
static int count;
static double rating, voltage, nominal, period, k, kappa, a, b, beta, ramp; /* site and settings */
static double tick, now, omega, v, q, Omega, e;                             /* measurement and state */

/* Returns what follows the first "key": in text. A larger program would use a JSON library. */
static char *after(const char *text, const char *key) {
    char quoted[64];
    snprintf(quoted, sizeof quoted, "\"%s\":", key);
    char *found = strstr(text, quoted);
    if (!found) fprintf(stderr, "%s is missing\n", key), exit(1);
    return found + strlen(quoted);
}

static double number(const char *text, const char *key) { return strtod(after(text, key), NULL); }

static void tune(const char *s) {
    k = number(s, "k"), kappa = number(s, "kappa"), ramp = number(s, "ramp");
    a = number(s, "a"), b = number(s, "b"), beta = number(s, "beta");
    puts("{}");
}

static void start(void) {
    const char *site = after(line, "site"), *first = after(line, "first"), *held = after(first, "held");
    rating = number(site, "rating"), voltage = number(site, "voltage");
    nominal = number(site, "omega"), period = number(site, "period");
    tune(after(line, "settings"));
    /* After a restart, take over from what the inverter holds. */
    Omega = number(held, "omega") - nominal;
    e = number(first, "time") > ramp ? number(held, "v") - voltage : 0;
}

static void tell(void) {
    tick = number(line, "tick"), now = number(line, "time");
    omega = number(line, "omega"), v = number(line, "v"), q = number(line, "q") / rating;
    printf("{\"Omega\": %.17g, \"q\": %.17g}\n", Omega, q); /* 17 digits lose nothing */
}

static void act(void) {
    for (char *m = line; (m = strstr(m, "\"sender\":")); m++) { /* keep each neighbour's newest message */
        char name[256] = "";
        int n = 0;
        sscanf(m, "\"sender\":\"%255[^\"]", name);
        while (n < count && strcmp(heard[n].name, name)) n++;
        if (n == MOST) fputs("too many neighbours\n", stderr), exit(1);
        if (n == count) strcpy(heard[count++].name, name);
        else if (number(m, "tick") < heard[n].tick) continue;
        heard[n].tick = number(m, "tick"), heard[n].Omega = number(m, "Omega"), heard[n].q = number(m, "q");
    }
    double averaging = 0, sharing = 0, omega_set = nominal, v_set = voltage * now / ramp;
    for (int n = 0; n < count; n++)
        if ((tick - heard[n].tick) * period < 1) /* forget a message that is a second old */
            averaging += a * (Omega - heard[n].Omega), sharing += b * (q - heard[n].q);
    if (now >= ramp) {
        Omega -= period / k * (omega - nominal + averaging);
        e -= period / kappa * (beta * (v - voltage) + sharing);
        omega_set = nominal + Omega, v_set = voltage + e;
    }
    printf("{\"omega\": %.17g, \"v\": %.17g, \"records\": {\"Omega\": %.17g, \"e\": %.17g}}\n",
           omega_set, v_set, Omega, e);
}

int main(void) {
    while (fgets(line, sizeof line, stdin)) {
        if (!strncmp(line, "{\"start\"", 8)) start();
        else if (!strncmp(line, "{\"tell\"", 7)) tell();
        else if (!strncmp(line, "{\"act\"", 6)) act();
        else tune(line); /* "retune", after a set_control event */
        fflush(stdout);
    }
}
