/* An explicit guidance law on the signals of docs/hardware-in-the-loop.md. It needs only <math.h>. */
#ifndef LAW_H
#define LAW_H

#include <stdbool.h>

/* The signals, in the order of a serial frame. */
#define INPUT_SIGNALS(X)                                                                                    \
    X(time_s) X(phase) X(phase_time_s) X(x_m) X(y_m) X(z_m) X(vx_m_s) X(vy_m_s) X(vz_m_s) X(mass_kg)        \
    X(fx_m_s2) X(fy_m_s2) X(fz_m_s2) X(axis_x) X(axis_y) X(axis_z) X(thrust_N) X(mass_flow_kg_s)            \
    X(tail_off_s) X(steering) X(nominal_end_in_s) X(final_burn) X(target_phase) X(target_perigee_km)        \
    X(target_apogee_km) X(target_c3_km2_s2) X(target_inclination_deg) X(target_raan_deg)                    \
    X(target_argument_of_perigee_deg) X(mu_m3_s2) X(radius_m)
#define OUTPUT_SIGNALS(X) X(ux) X(uy) X(uz) X(throttle) X(end_in_s)

#define AS_FIELD(name) double name;
typedef struct { INPUT_SIGNALS(AS_FIELD) } Inputs;
typedef struct { OUTPUT_SIGNALS(AS_FIELD) } Outputs;
enum { INPUT_COUNT = sizeof(Inputs) / sizeof(double), OUTPUT_COUNT = sizeof(Outputs) / sizeof(double) };

enum { LAW_UNKNOWNS = 5 };

/* All that the law remembers. Zero it before each flight. */
typedef struct {
    bool has_previous, has_solution;
    Inputs previous;
    double measured_m_s, expected_m_s; /* fading sums of the speed gained by thrust */
    double solution[LAW_UNKNOWNS];
} Law;

Outputs law_step(Law *law, const Inputs *inputs);

#endif
