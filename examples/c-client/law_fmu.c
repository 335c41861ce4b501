/* The law of law.c as an FMI 2 co-simulation unit. With DESCRIBE, it prints its modelDescription.xml instead.
 *
 *   ascentloop fly direct-ascent --seed 1 --guidance fmu:law.fmu
 */
#include <stddef.h>

#include "law.h"

/* A signal's value reference is its place here. */
static union {
    struct {
        Inputs inputs;
        Outputs outputs;
    };
    double values[INPUT_COUNT + OUTPUT_COUNT];
} signals;
static Law law;

enum { OK = 0, ERROR = 3 };

const char *fmi2GetTypesPlatform(void) { return "default"; }
const char *fmi2GetVersion(void) { return "2.0"; }

int fmi2Reset(void *unit) {
    *(Law *)unit = (Law){0};
    return OK;
}

int fmi2SetReal(void *unit, const unsigned references[], size_t count, const double values[]) {
    for (size_t i = 0; i < count; i++) {
        if (!unit || references[i] >= INPUT_COUNT) return ERROR;
        signals.values[references[i]] = values[i];
    }
    return OK;
}

int fmi2GetReal(void *unit, const unsigned references[], size_t count, double values[]) {
    for (size_t i = 0; i < count; i++) {
        if (!unit || references[i] >= INPUT_COUNT + OUTPUT_COUNT) return ERROR;
        values[i] = signals.values[references[i]];
    }
    return OK;
}

/* The rest of the interface reads few of its arguments, so they are not all declared. */
void *fmi2Instantiate(void) { return fmi2Reset(&law), &law; }
int fmi2DoStep(void *unit) { return signals.outputs = law_step(unit, &signals.inputs), OK; }
void fmi2FreeInstance(void) {}

#define ACCEPT(name) int fmi2##name(void) { return OK; }
#define REFUSE(name) int fmi2##name(void) { return ERROR; }
ACCEPT(SetDebugLogging) ACCEPT(SetupExperiment) ACCEPT(EnterInitializationMode) ACCEPT(ExitInitializationMode)
ACCEPT(Terminate) REFUSE(GetInteger) REFUSE(GetBoolean) REFUSE(GetString) REFUSE(SetInteger)
REFUSE(SetString) REFUSE(GetFMUstate) REFUSE(SetFMUstate) REFUSE(FreeFMUstate) REFUSE(SerializedFMUstateSize)
REFUSE(SerializeFMUstate) REFUSE(DeSerializeFMUstate) REFUSE(GetDirectionalDerivative) REFUSE(CancelStep)
REFUSE(SetRealInputDerivatives) REFUSE(GetRealOutputDerivatives) REFUSE(GetStatus) REFUSE(GetRealStatus)
REFUSE(GetIntegerStatus) REFUSE(SetBoolean) REFUSE(GetBooleanStatus) REFUSE(GetStringStatus)

#ifdef DESCRIBE
#include <stdio.h>

static void list_outputs(const char *tag) {
    printf("<%s>\n", tag);
    for (int i = 1; i <= OUTPUT_COUNT; i++) printf("<Unknown index='%d'/>\n", INPUT_COUNT + i);
    printf("</%s>\n", tag);
}

int main(void) {
#define AS_TEXT(name) #name,
    const char *names[] = {INPUT_SIGNALS(AS_TEXT) OUTPUT_SIGNALS(AS_TEXT)};
    puts("<?xml version='1.0' encoding='UTF-8'?>\n"
         "<fmiModelDescription fmiVersion='2.0' modelName='law' guid='c-law'>\n"
         "<CoSimulation modelIdentifier='law' canHandleVariableCommunicationStepSize='true'\n"
         "    canBeInstantiatedOnlyOncePerProcess='true'/>\n<ModelVariables>");
    for (int i = 0; i < INPUT_COUNT + OUTPUT_COUNT; i++)
        printf("<ScalarVariable name='%s' valueReference='%d' %s</ScalarVariable>\n", names[i], i,
               i < INPUT_COUNT ? "causality='input'><Real start='0'/>" : "causality='output'><Real/>");
    puts("</ModelVariables>\n<ModelStructure>");
    list_outputs("Outputs");
    list_outputs("InitialUnknowns");
    puts("</ModelStructure>\n</fmiModelDescription>");
}
#endif
