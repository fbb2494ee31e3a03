"""The compiled engine for a service with operations: one kernel, driven by events.

A job is booked whole when its unit is sent, down to the drive back, and a rule that interrupts it
takes the booking back. So a unit needs an event only where some rule acts: on scene if others may
be stood down, at a hospital with a queue, and on clearing if it is posted.
"""
