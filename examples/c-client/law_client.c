/* The law of law.c as a ZeroMQ client. It makes the law's signals from the welcome and each state.
 *
 *   ascentloop fly direct-ascent --seed 1 --guidance "exec:./law-client {endpoint}"
 */
#define LAW_NAME "c-law"
#include "client.c" /* the conversation, which calls start_law and pack_command */
#include "law.h"

#include <math.h>

static Law law;

static void start_law(void) { law = (Law){0}; }

static uint32_t length(Value array) { return array.type == MSGPACK_OBJECT_ARRAY ? array.via.array.size : 0; }

static Value item(Value array, uint32_t i) {
    return i < length(array) ? array.via.array.ptr[i] : (Value){.type = MSGPACK_OBJECT_NIL};
}

static void read_vector(Value vector, double *x, double *y, double *z) {
    *x = number(item(vector, 0), NAN), *y = number(item(vector, 1), NAN), *z = number(item(vector, 2), NAN);
}

/* Adds the thrust and flow of the burning stages. A thrust that is a list gives NaN, and the nominal plan. */
static void read_engines(Inputs *in, Value stages, Value state) {
    Value burning = field(state, "burning");
    for (uint32_t i = 0; i < length(burning); i++) {
        Value name = item(burning, i), stage = entry(stages, name);
        double motors = number(field(stage, "count"), 1) * number(entry(field(state, "throttle"), name), 1);
        double propellant_kg = number(field(stage, "propellant_kg"), NAN);
        in->thrust_N += motors * 1e3 * number(field(stage, "vacuum_thrust_kN"), NAN);
        in->mass_flow_kg_s += motors * propellant_kg / number(field(stage, "burn_time_s"), NAN);
        in->tail_off_s = fmax(in->tail_off_s, number(field(stage, "tail_off_s"), 0));
    }
}

/* Returns false if the node is given from the equinox, since this client has no sidereal time. */
static bool read_target(Inputs *in, Value target) {
    double axis_km = number(field(target, "semi_major_axis_km"), NAN);
    double mean_km = axis_km - in->radius_m / 1e3;
    double swing_km = axis_km * number(field(target, "eccentricity"), NAN);
    in->target_perigee_km = number(field(target, "perigee_km"), mean_km - swing_km);
    in->target_apogee_km = number(field(target, "apogee_km"), mean_km + swing_km);
    in->target_c3_km2_s2 = number(field(target, "c3_km2_s2"), NAN);
    in->target_inclination_deg = number(field(target, "inclination_deg"), NAN);
    in->target_raan_deg = number(field(target, "raan_deg"), NAN);
    return field(target, "raan_from_equinox_deg").type == MSGPACK_OBJECT_NIL;
}

/* Whether the same stages burn, freely steered, from this phase to the target, which is at the last. */
static bool is_final_burn(Value phases, uint32_t now) {
    for (uint32_t i = 0; i < length(phases); i++) {
        Value phase = item(phases, i), drop = field(phase, "drop");
        for (uint32_t j = 0; j < length(drop); j++)
            if (is(item(drop, j), "payload") && i + 1 < length(phases)) return false;
        bool same_stages = msgpack_object_equal(field(phase, "burn"), field(item(phases, now), "burn"));
        if (i >= now && !(same_stages && is(field(phase, "steering"), "optimal"))) return false;
    }
    return true;
}

/* Fills the signals that the law reads. */
static Inputs read_inputs(Value mission, Value state, uint32_t now) {
    Value phases = field(mission, "phases"), earth = field(mission, "earth");
    Inputs in = {
        .time_s = number(field(state, "time_s"), NAN),
        .phase = now,
        .mass_kg = number(field(state, "mass_kg"), NAN),
        .target_phase = length(phases) - 1.0,
        .mu_m3_s2 = number(field(earth, "mu_m3_s2"), NAN),
        .radius_m = number(field(earth, "radius_m"), NAN),
    };
    read_vector(field(state, "position_m"), &in.x_m, &in.y_m, &in.z_m);
    read_vector(field(state, "velocity_m_s"), &in.vx_m_s, &in.vy_m_s, &in.vz_m_s);
    read_vector(field(state, "attitude"), &in.axis_x, &in.axis_y, &in.axis_z);
    read_engines(&in, field(mission, "stages"), state);
    in.final_burn = read_target(&in, field(mission, "target")) && is_final_burn(phases, now);
    return in;
}

static void pack_direction(msgpack_packer *packer, Outputs out) {
    msgpack_pack_map(packer, 2);
    pack_text(packer, "time_s");
    msgpack_pack_array(packer, 1);
    msgpack_pack_double(packer, 0);
    pack_text(packer, "vectors");
    msgpack_pack_array(packer, 1);
    msgpack_pack_array(packer, 3);
    msgpack_pack_double(packer, out.ux);
    msgpack_pack_double(packer, out.uy);
    msgpack_pack_double(packer, out.uz);
}

static void pack_command(msgpack_packer *packer, Value welcome, Value state, bool tables_delivered) {
    Value mission = field(welcome, "mission"), nominal = field(welcome, "nominal");
    Value phases = field(mission, "phases"), phase = field(state, "phase");
    uint32_t count = length(phases), now = 0;
    while (now < count && !same_text(field(item(phases, now), "name"), phase)) now++;
    Inputs in = read_inputs(mission, state, now);
    Outputs out = law_step(&law, &in);

    bool throttles = !tables_delivered && field(nominal, "throttle").type == MSGPACK_OBJECT_MAP;
    msgpack_pack_map(packer, throttles ? 3 : 2);
    if (throttles) {
        pack_text(packer, "throttle");
        msgpack_pack_object(packer, field(nominal, "throttle"));
    }
    pack_text(packer, "steering");
    if (out.ux || out.uy || out.uz) {
        msgpack_pack_map(packer, 1);
        msgpack_pack_object(packer, phase);
        pack_direction(packer, out);
    } else if (tables_delivered) {
        msgpack_pack_map(packer, 0);
    } else {
        msgpack_pack_object(packer, field(nominal, "steering"));
    }
    pack_text(packer, "phase_ends_s");
    msgpack_pack_map(packer, count - now);
    double end_s = number(field(state, "phase_start_s"), 0);
    for (uint32_t i = now; i < count; i++) {
        Value name = field(item(phases, i), "name");
        end_s += number(entry(field(nominal, "durations_s"), name), 0);
        if (i == now && out.end_in_s >= 0) end_s = in.time_s + out.end_in_s;
        msgpack_pack_object(packer, name);
        msgpack_pack_double(packer, end_s);
    }
}
