<?php
// Installs an empty site for the conformance suite, and prints the admin's application password.
[, $site, $port] = $argv;
$_SERVER['HTTP_HOST'] = "127.0.0.1:$port";
$_SERVER['SERVER_NAME'] = '127.0.0.1';
define('WP_INSTALLING', true);
function wp_new_blog_notification() {}
require "$site/wp-load.php";
require ABSPATH . 'wp-admin/includes/upgrade.php';

wp_install('Conformance', 'admin', 'admin@example.test', false, '', 'admin-password');
update_option('show_avatars', 0);
$wp_rewrite->set_permalink_structure('/%postname%/');
delete_option('rewrite_rules');
foreach ([1, 2, 3] as $id) {
    wp_delete_post($id, true);
}
$password = WP_Application_Passwords::create_new_application_password(1, ['name' => 'test'])[0];
update_option(WP_Application_Passwords::OPTION_KEY_IN_USE, true);
echo json_encode(['admin' => ['id' => 1, 'password' => $password]]), "\n";
