"""The driver: the process that the user started. It hands out jobs, and alone writes the results.

run_plan            runs all that a folder lacks of a plan
session             takes runs to play, and gives their results
event_loop          sends jobs to the workers, and passes on what comes back
run_jobs            requests each run, and stores it; pending_runs lists them
side_jobs           jobs other than runs, from class_checks, recording, measuring
                    and partition_pictures
shipping            serializes a problem or an agent, with its code
warm_up             skips Ray for a brief sweep, or compiles while Ray starts
until, precision    add episodes or seeds until the exponents are precise
"""
