# On Debian: apt-get install gcc libzmq3-dev libmsgpack-dev
CFLAGS ?= -std=c11 -O2 -Wall -Wextra
LDLIBS = -lzmq -lmsgpackc

client: client.c
