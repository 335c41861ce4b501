# On Debian: apt-get install gcc libzmq3-dev libmsgpack-dev. Only the two clients need the libraries.
# `make` builds the open-loop client. `make all` adds the closed-loop law in its three forms.
CFLAGS ?= -std=c11 -O2 -Wall -Wextra
LDLIBS = -lzmq -lmsgpackc

client: client.c

all: client law-client law-serial law.fmu

law-client: law_client.c law.c law.h client.c
	$(CC) $(CFLAGS) $(LDFLAGS) law_client.c law.c $(LDLIBS) -lm -o $@

law-serial: law_serial.c law.c law.h
	$(CC) $(CFLAGS) $(LDFLAGS) law_serial.c law.c -lm -o $@

law.fmu: law_fmu.c law.c law.h
	mkdir -p unit/binaries/linux64
	$(CC) $(CFLAGS) -shared -fPIC law_fmu.c law.c -lm -o unit/binaries/linux64/law.so
	$(CC) $(CFLAGS) -DDESCRIBE law_fmu.c law.c -lm -o unit/describe
	cd unit && ./describe > modelDescription.xml && python3 -m zipfile -c ../$@ modelDescription.xml binaries
	rm -r unit

.PHONY: all
