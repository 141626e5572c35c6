"""The tests that also run on other platforms: `run.cmd test` and `.ci/platforms` select them by marker.

Each entry is a file, or `file::test` with all its cases. They may not need fork, signals or Unix permissions.
"""


def _in(file, *tests):
    return [f"{file}::test_{test}" for test in tests]


# Emulation is slow and cannot start other processes, and ARM Linux has no gmsh.
ARM = [
    *_in("runtime/jit/test_elementary.py", "a_few_units_in_the_last_place", "overflow_underflow_and_nan"),
    *_in("runtime/jit/test_loops.py", "every_construct_agrees_with_python", "blas_sees_matrices_transposed"),
    *_in("test_platforms.py", "a_small_solve_by_each_method", "every_listed_test_exists"),
]

PLATFORMS = [
    *ARM,
    "test_platforms.py",
    # Compiled code
    "runtime/jit/test_elementary.py",
    "runtime/jit/test_random_programs.py",
    "fem/linalg/test_solvers.py",
    *_in("runtime/jit/test_loops.py", "with_checks_nothing_is_touched_beyond_an_array"),
    # The methods
    *_in("fem/test_through_scikit_fem.py", "forms_of_the_users_own"),
    *_in("solving/test_accuracy.py", "heteroclinic_to_eight_digits", "period_variance"),
    *_in("solving/test_beyond_the_plane.py", "a_planar_model_on_a_cylinder", "the_solid_reference_case"),
    *_in(
        "solving/test_resets.py",
        "the_leaky_neuron_has_siegerts_mean",
        "results_are_stored_drawn_and_exported",
    ),
    *_in("dynamics/cycle/test_no_noise.py", "published_periods"),
    *_in("dynamics/cycle/test_events.py", "periods", "paths_take_the_same_events"),
    *_in("studies/branches/test_follow.py", "the_table_and_the_diagram", "the_command"),
    *_in("analysis/test_coupling.py", "hodgkin_huxley", "the_command"),
    *_in("analysis/test_intervals.py", "an_angle_has_inverse_gaussian_intervals"),
    *_in("analysis/test_spectra_with_no_mesh.py", "a_tank_circuit", "a_linear_focus_is_exact"),
    *_in("analysis/test_pulses.py", "the_noisy_ring", "the_command"),
    *_in("analysis/test_tongues.py", "rotation_numbers_are_adlers", "the_command"),
    *_in("solving/driven/test_entrain.py", "the_ring_under_a_square_wave", "the_commands"),
    *_in("dynamics/cycle/test_weak_noise.py", "the_exact_model_by_the_expansion"),
    *_in("fitting/paths/test_method_of_paths.py", "the_exact_model_meets_tol"),
    *_in("fitting/recordings/test_estimate.py", "a_sheared_oscillator", "one_signal"),
    *_in("dynamics/simulation/test_moments.py", "ornstein_uhlenbeck", "a_slaved_variable"),
    *_in("dynamics/simulation/test_stepper.py", "an_error_in_a_function_reaches_the_caller"),
    *_in("meshing/test_meshes.py", "tags_corners_and_grading"),
    *_in("meshing/test_borrowed_gmsh.py", "a_very_fine_mesh_is_made_in_a_process_that_ctrl_c_can_end"),
    # The readers and writers
    *_in(
        "formats/test_archives.py",
        "round_trip",
        "an_archive_of_version_1",
        "a_clock_of_version_2",
        "a_neuron_of_version_2",
        "a_recording_of_version_2",
        "a_recording_of_version_3",
        "a_cycle_of_version_3",
        "bad_archives",
    ),
    *_in("fitting/recordings/test_events.py", "events_alone", "files_of_times"),
    "formats/test_mesh_dialects.py",
    "formats/test_mesh_files.py",
    "formats/test_ode.py",
    "formats/test_paraview.py",
    "formats/test_recording_binary.py",
    "formats/test_recording_calendar.py",
    "formats/test_recording_text.py",
    "formats/test_recording_variables.py",
    "formats/test_sbml.py",
    "formats/test_text_files.py",
    # The commands
    "cli/test_commands.py",
    "cli/test_estimate_command.py",
    *_in("cli/test_in_scripts.py", "a_listing_that_nobody_reads", "results_are_written_though_nobody_reads"),
    *_in("cli/test_nothing_is_lost.py", "a_failed_write_leaves_all_the_old_files", "verify_takes_an_archive"),
    *_in("analysis/test_against_paths.py", "the_commands"),
    # Threads, worker processes and the cache
    "runtime/test_cores.py",
    *_in(
        "studies/sweeps/test_sweep.py",
        "a_grid_in_the_order_given",
        "the_default_works_with_no_main_guard_and_survives_a_dying_worker",
        "a_store_of_version_1_opens_and_a_damaged_point_is_solved_again",
        "a_store_of_version_2_opens",
        "a_store_of_version_3_opens",
    ),
    *_in(
        "runtime/jit/test_code_cache.py",
        "code_is_made_once_for_each_recipe",
        "the_longest_unused_files_go_first",
    ),
]

MARKED = {"platforms": PLATFORMS, "arm": ARM}
