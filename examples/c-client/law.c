/* Explicit guidance for the final burn of a direct ascent. Earlier phases fly the nominal plan.
 *
 * The thrust follows linear tangent laws in the local frame of the target's plane:
 *
 *   direction ~ forward + (pitch + pitch_rate t) up + (yaw + yaw_rate t) normal
 *
 * Each cycle, Newton's method finds the coefficients and the time to go that end the burn at the target's
 * perigee, in its plane. Each trial is a numerical propagation from the measured state, so no reference
 * trajectory is used. The law knows nothing of the air, the path limits or the argument of perigee.
 */
#include "law.h"

#include <math.h>
#include <string.h>

/* If the target's node is free, the last unknown is that node. If not, it is the yaw rate. */
enum { TIME_TO_GO, PITCH, PITCH_RATE, YAW, NODE_OR_YAW_RATE, N = LAW_UNKNOWNS };
enum { PROPAGATION_STEPS = 16, MAX_ITERATIONS = 30 };

static const double RADIANS_PER_DEGREE = 0.017453292519943295;
static const double TOLERANCE_M_S = 1e-3;
static const double MEMORY_S = 20;  /* the time constant of the estimate of the thrust */
static const double FREEZE_S = 8;   /* with less time to go, position errors would swing the steering */
static const double MAX_TURN = 0.3; /* the most that one iteration may change a tangent or the node */

/* ---- Vectors ---- */

typedef struct {
    double x, y, z;
} Vec;

static Vec scale(double k, Vec a) { return (Vec){k * a.x, k * a.y, k * a.z}; }
static Vec add(Vec a, double k, Vec b) { return (Vec){a.x + k * b.x, a.y + k * b.y, a.z + k * b.z}; }
static Vec cross(Vec a, Vec b) {
    return (Vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
static double dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static double norm(Vec a) { return sqrt(dot(a, a)); }
static Vec unit(Vec a) { return scale(1 / norm(a), a); }

static Vec position(const Inputs *in) { return (Vec){in->x_m, in->y_m, in->z_m}; }
static Vec velocity(const Inputs *in) { return (Vec){in->vx_m_s, in->vy_m_s, in->vz_m_s}; }
static Vec axis(const Inputs *in) { return (Vec){in->axis_x, in->axis_y, in->axis_z}; }
static Vec gravity(double mu, Vec r) { return scale(-mu / pow(dot(r, r), 1.5), r); }

/* ---- The problem ---- */

typedef struct {
    Vec r, v;
    double mu, exhaust_m_s, tau_s; /* the thrust's acceleration is exhaust_m_s / (tau_s - t) */
    double perigee_m, c3, inclination, node; /* the node is NaN if it is free */
} Problem;

static Problem pose(const Inputs *in, double thrust_factor) {
    Problem p = {.r = position(in), .v = velocity(in), .mu = in->mu_m3_s2};
    p.exhaust_m_s = in->thrust_N / in->mass_flow_kg_s;
    p.tau_s = in->mass_kg / (thrust_factor * in->mass_flow_kg_s);
    p.perigee_m = in->radius_m + 1e3 * in->target_perigee_km;
    double apogee_m = isnan(in->target_apogee_km) ? p.perigee_m : in->radius_m + 1e3 * in->target_apogee_km;
    p.c3 = isnan(in->target_c3_km2_s2) ? -2 * p.mu / (p.perigee_m + apogee_m) : 1e6 * in->target_c3_km2_s2;
    p.inclination = RADIANS_PER_DEGREE * in->target_inclination_deg;
    p.node = RADIANS_PER_DEGREE * in->target_raan_deg;
    if (isnan(p.inclination)) p.inclination = acos(unit(cross(p.r, p.v)).z);
    if (isnan(p.node) && sin(p.inclination) < 1e-4) p.node = 0; /* the equator has no node to solve for */
    return p;
}

static double perigee_speed(const Problem *p) { return sqrt(p->c3 + 2 * p->mu / p->perigee_m); }

static Vec plane_normal(const Problem *p, const double x[N]) {
    double node = isnan(p->node) ? x[NODE_OR_YAW_RATE] : p->node, tilt = sin(p->inclination);
    return (Vec){tilt * sin(node), -tilt * cos(node), cos(p->inclination)};
}

static Vec direction(const Problem *p, const double x[N], Vec normal, Vec r, double t) {
    double yaw = x[YAW] + (isnan(p->node) ? 0 : x[NODE_OR_YAW_RATE] * t);
    Vec up = unit(r), forward = unit(cross(normal, up));
    return unit(add(add(forward, x[PITCH] + x[PITCH_RATE] * t, up), yaw, normal));
}

static Vec acceleration(const Problem *p, const double x[N], Vec normal, Vec r, double t) {
    return add(gravity(p->mu, r), p->exhaust_m_s / (p->tau_s - t), direction(p, x, normal, r, t));
}

/* Propagates to the cut-off by Runge-Kutta-Nystrom, and gives the errors there, each as a speed. */
static void residuals(const Problem *p, const double x[N], double errors[N]) {
    Vec normal = plane_normal(p, x), r = p->r, v = p->v;
    double h = x[TIME_TO_GO] / PROPAGATION_STEPS;
    for (int step = 0; step < PROPAGATION_STEPS; step++) {
        double t = step * h;
        Vec a1 = acceleration(p, x, normal, r, t);
        Vec a2 = acceleration(p, x, normal, add(add(r, h / 2, v), h * h / 8, a1), t + h / 2);
        Vec a3 = acceleration(p, x, normal, add(add(r, h, v), h * h / 2, a2), t + h);
        r = add(add(r, h, v), h * h / 6, add(a1, 2, a2));
        v = add(v, h / 6, add(add(a1, 4, a2), 1, a3));
    }
    double speed = perigee_speed(p), per_s = speed / p->perigee_m;
    errors[0] = (dot(v, v) - 2 * p->mu / norm(r) - p->c3) / (2 * speed); /* the energy */
    errors[1] = (norm(r) - p->perigee_m) * per_s;
    errors[2] = dot(v, unit(r));
    errors[3] = dot(r, normal) * per_s;
    errors[4] = dot(v, normal);
}

/* Level flight, for as long as the rocket equation says, in the target's plane through the vehicle. */
static void guess(const Problem *p, double x[N]) {
    memset(x, 0, N * sizeof *x);
    if (isnan(p->node)) {
        Vec up = unit(p->r);
        double sine = fmax(-1, fmin(1, up.z / sin(p->inclination)));
        double northward = add(p->v, -dot(p->v, up), up).z;
        double cosine = copysign(sqrt(1 - sine * sine), northward); /* of the argument of latitude */
        x[NODE_OR_YAW_RATE] = atan2(up.y, up.x) - atan2(sine * cos(p->inclination), cosine);
    }
    Vec wanted = scale(perigee_speed(p), unit(cross(plane_normal(p, x), p->r)));
    x[TIME_TO_GO] = p->tau_s * (1 - exp(-norm(add(wanted, -1, p->v)) / p->exhaust_m_s));
}

/* ---- Newton's method ---- */

/* Gauss-Jordan elimination with pivoting, of `n` equations. The solution replaces column N. */
static void eliminate(double a[N][N + 1], int n) {
    for (int k = 0; k < n; k++) {
        int best = k;
        for (int i = k; i < n; i++)
            if (fabs(a[i][k]) > fabs(a[best][k])) best = i;
        for (int j = N; j >= k; j--) {
            double pivot_row = a[best][j] / a[best][k];
            a[best][j] = a[k][j];
            a[k][j] = pivot_row;
        }
        for (int i = 0; i < n; i++)
            for (int j = N; j >= k && i != k; j--) a[i][j] -= a[i][k] * a[k][j];
    }
}

/* Zeroes the first `n` residuals with the first `n` unknowns. Returns false if it cannot. */
static bool solve(const Problem *p, double x[N], int n) {
    for (int iteration = 0; iteration < MAX_ITERATIONS; iteration++) {
        double errors[N], system[N][N + 1] = {{0}}, total = 0, t = x[TIME_TO_GO];
        residuals(p, x, errors);
        for (int i = 0; i < n; i++) {
            system[i][N] = -errors[i];
            total += fabs(errors[i]);
        }
        if (total < TOLERANCE_M_S) return true;

        double per_s = MAX_TURN / fmax(t, FREEZE_S);
        double reach[N] = {(p->tau_s - t) / 2, MAX_TURN, per_s, MAX_TURN, isnan(p->node) ? MAX_TURN : per_s};
        for (int j = 0; j < n; j++) { /* Each unknown is scaled by the most that it may change. */
            double moved[N], moved_errors[N], nudge = 1e-5;
            memcpy(moved, x, sizeof moved);
            moved[j] += nudge * reach[j];
            residuals(p, moved, moved_errors);
            for (int i = 0; i < n; i++) system[i][j] = (moved_errors[i] - errors[i]) / nudge;
        }
        eliminate(system, n);
        double excess = 1;
        for (int j = 0; j < n; j++) excess = fmax(excess, fabs(system[j][N]));
        for (int j = 0; j < n; j++) x[j] += reach[j] * system[j][N] / excess;
    }
    return false;
}

/* ---- The cycle ---- */

/* Compares the speed that the thrust has added with the speed that the engine's data promised. */
static void estimate_thrust(Law *law, const Inputs *in) {
    const Inputs *last = &law->previous;
    if (!(last->thrust_N > 0)) return;
    double dt = in->time_s - last->time_s, fading = exp(-dt / MEMORY_S);
    Vec middle = scale(0.5, add(position(last), 1, position(in)));
    Vec gained = add(add(velocity(in), -1, velocity(last)), -dt, gravity(in->mu_m3_s2, middle));
    double mass_kg = last->mass_kg - last->mass_flow_kg_s * dt / 2;
    law->measured_m_s = fading * law->measured_m_s + dot(gained, axis(in));
    law->expected_m_s = fading * law->expected_m_s + dt * (last->thrust_N + in->thrust_N) / 2 / mass_kg;
}

/* Moves the origin of the solution's time forward. */
static void shift(const Problem *p, double x[N], double dt) {
    x[TIME_TO_GO] -= dt;
    x[PITCH] += x[PITCH_RATE] * dt;
    if (!isnan(p->node)) x[YAW] += x[NODE_OR_YAW_RATE] * dt;
}

Outputs law_step(Law *law, const Inputs *in) {
    Outputs out = {.end_in_s = -1}; /* the nominal plan */
    if (!in->final_burn || !(in->thrust_N > 0) || isnan(in->mass_kg) || isnan(in->target_perigee_km)) {
        *law = (Law){0};
        return out;
    }
    double dt = law->has_previous ? in->time_s - law->previous.time_s : 0;
    if (law->has_previous) estimate_thrust(law, in);
    law->previous = *in;
    law->has_previous = true;
    /* The data count as one second of measurements, which steadies the first cycles. */
    double prior_m_s = in->thrust_N / in->mass_kg;
    Problem p = pose(in, (law->measured_m_s + prior_m_s) / (law->expected_m_s + prior_m_s));

    double *x = law->solution, trial[N];
    if (law->has_solution)
        shift(&p, x, dt);
    else
        guess(&p, x);
    memcpy(trial, x, sizeof trial);
    bool frozen = law->has_solution && x[TIME_TO_GO] < FREEZE_S; /* then only the cut-off is solved for */
    if (solve(&p, trial, frozen ? 1 : N) && (frozen || trial[TIME_TO_GO] > 0)) {
        memcpy(x, trial, sizeof trial);
        law->has_solution = true;
    }
    if (!law->has_solution) return out;

    /* The direction is held for a cycle, so it is the one for the middle of that cycle. */
    Vec u = direction(&p, x, plane_normal(&p, x), add(p.r, dt / 2, p.v), dt / 2);
    out.ux = u.x, out.uy = u.y, out.uz = u.z;
    /* A tail-off gives as much as half its length at full thrust. */
    if (in->phase == in->target_phase) out.end_in_s = fmax(0, x[TIME_TO_GO] - in->tail_off_s / 2);
    return out;
}
