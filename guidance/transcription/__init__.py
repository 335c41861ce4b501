"""The transcription: from a finite vector of decision variables to a trajectory and its sensitivities.

Given the controls, the collocation equations fix the states. So the states are eliminated, and every iterate
is a trajectory that obeys the equations of motion.
"""
