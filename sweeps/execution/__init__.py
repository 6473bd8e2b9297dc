"""Runs a plan on a pool of workers, and stores the results.

The driver is the process that the user started. It alone writes to the results folder.

    On the driver   driver            runs all that a folder lacks of a plan
                    session           takes runs to play, and gives their results
                    event_loop        sends jobs to the workers, and hands on what comes back
                    run_jobs          asks for each run, and stores it; pending_runs lists them
                    side_jobs         all other jobs, which are those of:
                      class_checks    checks users' classes before any run starts
                      recording       tries the functions of `record`
                      measuring       has each problem measured once
                      picturing       gets the cells of users' agents, for a figure
                    head_start        does without Ray, or works while it starts
                    until, precision  add episodes or seeds until exponents are precise
                    options, interrupts, progress, stalls, forecast
    In between      messages          a run's request and reports
                    shipping          serializes a problem or an agent, with its code
    On a worker     worker            plays a run
"""
